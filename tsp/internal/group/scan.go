package group

import "github.com/titanicmq/titanic/internal/worklist"

// scans go through all the groups of some services, in turns. A service has one scan at a time.
type scans struct {
	turns     worklist.List[string]
	byService map[string]*scan
}

type scan struct {
	last  string // the group that it has come to
	again bool   // another is to follow
}

func (s *scans) begin(service string) {
	if under := s.byService[service]; under != nil {
		under.again = under.again || under.last != ""
		return
	}
	s.byService[service] = &scan{}
	s.turns.Add(service)
}

// next returns up to a page of groups.
func (s *scans) next(store Store) (groups []name, _ error) {
	for n := 0; n < page && s.turns.Len() > 0; n++ {
		service := s.turns.Take(1)[0]
		under := s.byService[service]
		group, err := store.NextGroup(service, under.last)
		if under.last = group; group == "" && !under.again && err == nil {
			delete(s.byService, service)
			continue
		}
		if s.turns.Add(service); err != nil {
			return nil, err
		}
		if group == "" {
			under.again = false
		} else {
			groups = append(groups, name{service, group})
		}
	}
	return groups, nil
}

// nextGroups returns a page of the groups that have changed, and one of the scans.
func (a *Admitter) nextGroups() ([]name, error) {
	a.mu.Lock()
	changed, services, resized, all := a.changed.Take(page), a.toScan.Take(a.toScan.Len()), a.resized.Take(a.resized.Len()), a.scanAll
	a.scanAll = false
	a.mu.Unlock()
	if all {
		census, err := a.store.Census()
		if err != nil {
			return nil, err
		}
		for service, counts := range census {
			if counts.Waiting > 0 {
				services = append(services, service)
			}
		}
	}
	for _, service := range resized {
		if a.hasGrown(service) {
			services = append(services, service)
		}
	}
	for _, service := range services {
		a.scans.begin(service)
	}
	scanned, err := a.scans.next(a.store)
	return append(changed, scanned...), err
}
