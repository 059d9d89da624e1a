package cmdline

import "runtime/debug"

// version is set by make.
var version string

// nextVersion is the release that this source leads up to. It names a program that was
// built with no word from make, from git or from a module proxy.
const nextVersion = "v0.1.0"

// moduleVersion is what go install has recorded, or empty.
func moduleVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return ""
}
