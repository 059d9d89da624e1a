package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// model is the source of the types whose changes the tests try.
const model = `
type State int

const Done State = 2
const Share = 0.25

type Options struct{ Priority int }

type origin struct{ Host string }

type Job struct {
	Options
	*origin
	Service string
	Limits  limits
	secret  int
}

func (Job) Age() int { return 0 }

type limits struct{ Attempts int }

type Store interface{ Get(id string) (Job, error) }

type Change interface{ apply(*Job) }

type Remove struct{}

func (Remove) apply(*Job) {}

type Typed[T any] struct{ Value T }

func (Typed[V]) Decode([]byte) (v V) { return v }
`

// aliases is what stays in package store when the model moves to the package imported as model.
const aliases = `
type (
	State        = model.State
	Options      = model.Options
	Job          = model.Job
	Store        = model.Store
	Change       = model.Change
	Remove       = model.Remove
	Typed[T any] = model.Typed[T]
)

const Done, Share = model.Done, model.Share
`

// A module is the source of each package, by its folder, without the package clause.
type module map[string]string

// withModelIn returns a module whose package store offers the model, which is defined in the given folder.
func withModelIn(folder string) module {
	m := module{folder: model}
	if folder != "store" {
		m["store"] = fmt.Sprintf("import model %q\n%s", "example.test/m/"+folder, aliases)
	}
	return m
}

// withUsers adds packages around the model.
func (m module) withUsers() module {
	m["client"] = `import ("iter"; "time"; "example.test/m/store")
		const Timeout = 3 * time.Second
		func List(store.Store) iter.Seq[store.Job] { return nil }
		func Submit[T any](store.Typed[T]) {}`
	m["plugin"] = ""
	m["internal/tool"] = "func Help() {}"
	return m
}

func (m module) replace(t *testing.T, folder, from, to string) module {
	t.Helper()
	if !strings.Contains(m[folder], from) {
		t.Fatalf("package %s has no %q", folder, from)
	}
	m[folder] = strings.ReplaceAll(m[folder], from, to)
	return m
}

// write puts the module into a new folder, and returns the folder.
func (m module) write(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	files := map[string]string{"go.mod": "module example.test/m\ngo 1.26\n"}
	for folder, source := range m {
		files[folder+"/source.go"] = "package " + filepath.Base(folder) + "\n" + source
	}
	for name, text := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

// release records the module's API, and returns the baseline's path.
func (m module) release(t *testing.T) string {
	t.Helper()
	baseline := filepath.Join(t.TempDir(), "released.txt")
	if err := record(m.write(t), baseline); err != nil {
		t.Fatal(err)
	}
	return baseline
}

// expect checks the module in dir against the baseline. It must pass if want is empty,
// and otherwise fail with a message that holds want.
func expect(t *testing.T, dir, baseline, want string) {
	t.Helper()
	err := check(dir, baseline)
	if want == "" && err != nil || want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestChangesAreJudgedBehindAnAlias(t *testing.T) {
	const hidden = "store/internal/job"
	baselines := map[string]string{
		"released in place":        withModelIn("store").release(t),
		"released behind an alias": withModelIn(hidden).release(t),
	}
	for _, c := range []struct{ name, from, to, want string }{
		{"a field removed", "Service string", "", "Job.Service: removed"},
		{"a field retyped", "Service string", "Service []byte", "Job.Service: changed from string to []byte"},
		{"a promoted field removed", "Host string", "", "Job.Host: removed"},
		{"a field no longer embedded", "\tOptions\n", "Options Options\n", "Job.Priority: removed"},
		{"a field only promoted", "Options struct{ Priority int }", "Options struct{ rank }; type rank struct{ Priority int }", "Options.Priority: removed"},
		{"a field of an unexported type removed", "Attempts int", "", "limits.Attempts: removed"},
		{"a method removed", "Age()", "age()", "Job.Age: removed"},
		{"a method moved to the pointer", "(Job) Age", "(*Job) Age", "Job.Age: removed"},
		{"a generic type's method changed", "Decode([]byte)", "Decode(string)", "Decode: changed"},
		{"a generic type's field removed", "Value T", "", "Typed.Value: removed"},
		{"a method added to an interface", "(Job, error)", "(Job, error); Close()", "Store.Close: added"},
		{"an interface no longer implemented", "func (Remove) apply(*Job) {}", "", "Remove: no longer implements"},
		{"a struct no longer comparable", "secret  int", "secret []int", "Job: old is comparable, new is not"},
		{"a constant changed", "State = 2", "State = 3", "Store_Done: value changed from 2 to 3"},
		{"a fraction changed", "0.25", "0.5", "Store_Share: value changed"},

		{"a field added", "Service string", "Service, Group string", ""},
		{"a method added", "type limits", "func (Job) Retry() {}; type limits", ""},
		{"a method added to a sealed interface", "apply(*Job) }", "apply(*Job); Kind() }; func (Remove) Kind() {}", ""},
		{"an unexported field removed", "secret  int", "", ""},
		{"an unexported type renamed", "limits", "bounds", ""},
		{"an unexported method renamed", "apply", "decide", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			dir := withModelIn(hidden).replace(t, hidden, c.from, c.to).write(t)
			for name, baseline := range baselines {
				t.Run(name, func(t *testing.T) { expect(t, dir, baseline, c.want) })
			}
		})
	}
}

func TestTypesMayMove(t *testing.T) {
	for _, c := range []struct{ from, to string }{
		{"store", "store/job"},
		{"store", "internal/job"},
		{"internal/job", "internal/model"},
		{"internal/job", "store"},
	} {
		t.Run(c.from+" to "+c.to, func(t *testing.T) {
			t.Parallel()
			expect(t, withModelIn(c.to).withUsers().write(t), withModelIn(c.from).withUsers().release(t), "")
		})
	}
}

func TestChangesToPackagesAreJudged(t *testing.T) {
	baseline := withModelIn("store").withUsers().release(t)
	for _, c := range []struct {
		name   string
		change func(*testing.T, module)
		want   string
	}{
		{"a package added", func(_ *testing.T, m module) { m["extra"] = "func New() {}" }, ""},
		{"an internal package removed", func(_ *testing.T, m module) { delete(m, "internal/tool") }, ""},
		{"a package removed", func(_ *testing.T, m module) { delete(m, "client") }, "Client_List: removed"},
		{"a package that exports nothing removed", func(_ *testing.T, m module) { delete(m, "plugin") }, "Plugin: removed"},
		{"a package that does not compile", func(_ *testing.T, m module) { m["plugin"] = "var X Missing" }, "undefined: Missing"},
		{"a type argument changed", func(t *testing.T, m module) {
			m.replace(t, "client", "Seq[store.Job]", "Seq[*store.Job]")
		}, "Client_List: changed"},
		{"a type replaced by a copy", func(t *testing.T, m module) {
			m.replace(t, "client", "func List(store.Store)", "type Store store.Store; func List(Store)")
		}, "Client_List: changed"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			m := withModelIn("store").withUsers()
			c.change(t, m)
			expect(t, m.write(t), baseline, c.want)
		})
	}
}

func TestBaselineIsTheSameFromAnyFolder(t *testing.T) {
	var listings [2]string
	for i := range listings {
		listing, err := listModule(withModelIn("store/job").write(t))
		if err != nil {
			t.Fatal(err)
		}
		listings[i] = string(listing)
	}
	if listings[0] != listings[1] {
		t.Errorf("the listings differ:\n%s\n%s", listings[0], listings[1])
	}
}
