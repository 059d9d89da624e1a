package e2e

import (
	"net/url"
	"regexp"
	"testing"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

func TestJobsAreFoundByTheirKey(t *testing.T) {
	t.Parallel()
	bothStores(t, func(s *site) {
		const key = "order 1,2&é"
		t := s.t
		server := s.up("--http", anyPort)
		var ids []tsp.ID
		for _, service := range []string{"a", "b", "d"} {
			ids = append(ids, s.submitWith(service, "x", tsp.Options{Key: key}))
		}
		other := s.submitWith("c", "x", tsp.Options{Key: "other"})
		testkit.OK(t, s.Close(s.ctx, ids[2]))

		testkit.Equal(t, s.listed("--key", key), ids)
		testkit.Equal(t, s.listed("--key", key, "--service", "b"), ids[1:2])
		testkit.Equal(t, s.listed("--key", key, "--state", "pending"), ids[:2])
		testkit.Equal(t, s.listed("--key", key, "--older-than", "1h"), nil)
		testkit.Equal(t, s.listed("--key", "order"), nil)
		expect(t, 200, `"state":"closed"`, server.url()+"/api/v1/jobs?service=d&key="+url.QueryEscape(key), "")
		expect(t, 400, "UTF-8", server.url()+"/api/v1/jobs?key=%ff", "")
		s.complains(2, "UTF-8", "titanic", "jobs", "cancel", "--key", "\xff", "--dir", s.dir)
		s.complains(2, "--key is empty", "titanic", "jobs", "cancel", "--key=", "--service", "a", "--dir", s.dir)

		page, hint := s.run(0, "", "titanic", "jobs", "list", "--key", key, "--limit", "2", "--json", "--dir", s.dir)
		testkit.Equal(t, len(decoded[admin.Job](s, page)), 2)
		testkit.Equal(t, s.listed("--key", key, "--after", regexp.MustCompile(`--after ([\w-]+)`).FindStringSubmatch(hint)[1]), ids[2:])

		s.variables = []string{"TITANIC_KEY=other"}
		testkit.Equal(t, s.listed(), []tsp.ID{ids[0], ids[1], other})
		s.complains(2, "needs either", "titanic", "jobs", "purge", "--yes", "--dir", s.dir)

		if s.setUp == embedded {
			server.terminate()
			testkit.Equal(t, s.listed("--key", key), ids)
			s.serve()
		}
		testkit.Equal(t, s.admin(0, "jobs", "cancel", "--key", key, "--service", "a"), "1 cancelled\n")
		testkit.Equal(t, s.admin(0, "jobs", "retry", "--key", key), "1 retried\n")
		testkit.Equal(t, s.admin(0, "jobs", "purge", "--key", key, "--yes"), "2 purged\n")
		testkit.Equal(t, s.listed("--key", key, "--state", "closed"), ids)
		testkit.Equal(t, s.admin(0, "jobs", "purge", "--key", key, "--state", "closed", "--yes"), "3 purged\n")
		testkit.Equal(t, s.listed("--key", key), nil)
		testkit.Equal(t, s.listed(), []tsp.ID{other})
	})
}
