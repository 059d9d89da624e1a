package cron_test

import (
	"fmt"
	"go/build"
	"slices"
	"testing"

	"github.com/titanicmq/titanic/internal/cron"
	"github.com/titanicmq/titanic/internal/testkit"
)

func TestOnlyIANAZonesAreAccepted(t *testing.T) {
	for _, zone := range []string{"", "UTC", "EST5EDT", "Etc/GMT+5", "America/Port-au-Prince", "America/Argentina/La_Rioja"} {
		_, err := cron.Parse("@daily", zone)
		testkit.OK(t, err)
	}
	for _, zone := range []string{"Local", "localtime", "right/UTC", "Mars/Olympus", "Europe", "Europe//Paris", "+02:00", "UTC\n"} {
		_, err := cron.Parse("@every 1h", zone)
		testkit.Contains(t, fmt.Sprint(err), fmt.Sprintf("%q", zone), "IANA")
	}
}

func TestThePackageEmbedsTheZones(t *testing.T) {
	imports := testkit.Must(build.ImportDir(".", 0)).Imports
	testkit.Equal(t, slices.Contains(imports, "time/tzdata"), true)
}
