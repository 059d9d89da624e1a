package index

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/internal/codec"
	"github.com/titanicmq/titanic/store/job"
)

// A listing is a key under which an Entry can be found besides its ID. The keys sort
// in the order in which a store lists jobs.
type listing struct {
	key string
	id  uuid.UUID
}

func compareListings(a, b listing) int { return strings.Compare(a.key, b.key) }

// The first byte of a listing's key says which list it is in. The comments give the rest
// of the key.
const (
	readyListing     = "r" // service, priority from high to low, place, order
	stateListing     = "s" // service, state, 1 if scheduled and not attempted or else 0, order; of ready jobs only the requeued
	alarmListing     = "t" // time, order
	keyListing       = "k" // service, key
	groupListing     = "g" // service, group, position in groupStates, order
	unsettledListing = "u" // order
	neededListing    = "n" // the ID of a job that the entry needs, order
	scheduleListing  = "c" // name
)

// listingKeys are the keys of one entry, with "" in place of those it lacks. Its neededKeys are apart.
type listingKeys [6]string

func (e *Entry) listings() (keys listingKeys) {
	if !e.Exists() {
		return keys
	}
	if e.Schedule != nil {
		return listingKeys{scheduleListing + e.Schedule.Name}
	}
	if e.State == job.Ready {
		keys[0] = readyKey(&e.Job)
	}
	if !e.IsSettings() && (e.State != job.Ready || e.Requeued()) {
		keys[3] = stateKey(e.Service, e.State, &e.Job)
	}
	if !e.Alarm().IsZero() {
		keys[1] = alarmKey(&e.Job)
	}
	if e.Key != "" {
		keys[2] = holderKey(e.Service, e.Key)
	}
	if e.Group != "" && e.State.Pending() {
		keys[4] = withOrder(groupStatePrefix(e.Service, e.Group, e.State), e.Order)
	}
	if e.IsUnsettled() {
		keys[5] = withOrder(unsettledListing, e.Order)
	}
	return keys
}

// neededKeys has one key for each job that the entry needs.
func (e *Entry) neededKeys() (keys []string) {
	for id := range e.Needs().All() {
		keys = append(keys, withOrder(neededPrefix(id), e.Order))
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

func neededPrefix(id uuid.UUID) string { return neededListing + string(id[:]) }

func withOrder(prefix string, order uint64) string {
	var b [8]byte
	binary.BigEndian.PutUint64(b[:], order)
	return prefix + string(b[:])
}

// ref is the Ref of a listing whose key ends with the order.
func (l listing) ref() job.Ref {
	return job.Ref{ID: l.id, Order: binary.BigEndian.Uint64([]byte(l.key[len(l.key)-8:]))}
}

func groupPrefix(service, group string) string {
	return servicePrefix(groupListing, service) + string([]byte{byte(len(group))}) + group
}

// groupStates are in the order of a group's listings.
var groupStates = []job.State{job.Ready, job.Scheduled, job.Waiting}

func groupStatePrefix(service, group string, state job.State) string {
	return groupPrefix(service, group) + string([]byte{byte(slices.Index(groupStates, state))})
}

func servicePrefix(listing, service string) string {
	return listing + string([]byte{byte(len(service))}) + service
}

func readyKey(j *job.Job) string {
	b := append(append(make([]byte, 0, 64), readyListing[0], byte(len(j.Service))), j.Service...)
	b = binary.BigEndian.AppendUint32(b, uint32(math.MaxInt32-int64(j.Priority)))
	b = binary.BigEndian.AppendUint64(b, max(j.Place, j.Order)) // as in Job.Before
	// The log has no places. So once an index is lost, a place can be given out again as an order,
	// and if that index then comes back, two jobs have the same.
	return string(binary.BigEndian.AppendUint64(b, j.Order))
}

func statePrefix(service string, state job.State) string {
	return servicePrefix(stateListing, service) + string([]byte{byte(state)})
}

func stateKey(service string, state job.State, j *job.Job) string {
	var b [9]byte
	if state == job.Scheduled && j.Attempts == 0 {
		b[0] = 1
	}
	binary.BigEndian.PutUint64(b[1:], j.Order)
	return statePrefix(service, state) + string(b[:])
}

func alarmKey(j *job.Job) string {
	var b [16]byte
	binary.BigEndian.PutUint64(b[:], codec.ToMicros(j.Alarm()))
	binary.BigEndian.PutUint64(b[8:], j.Order)
	return alarmListing + string(b[:])
}

func holderKey(service, key string) string { return servicePrefix(keyListing, service) + key }

// A Range is the part of one list that starts at a given key.
type Range struct{ prefix, from string }

func wholeList(prefix string) Range { return Range{prefix, prefix} }

// after returns the part of the list that follows a key.
func (r Range) after(key string) Range { return Range{r.prefix, key + "\x00"} }

// JobsIn selects a service's jobs in one state, as job.Store.Jobs lists them.
func JobsIn(service string, state job.State, after *job.Job) Range {
	switch {
	case state == job.Ready && after == nil:
		return wholeList(servicePrefix(readyListing, service))
	case state == job.Ready:
		return wholeList(servicePrefix(readyListing, service)).after(readyKey(after))
	case after == nil:
		return wholeList(statePrefix(service, state))
	}
	return wholeList(statePrefix(service, state)).after(stateKey(service, state, after))
}

// Retries selects a service's ready jobs that are requeued, by Order.
func Retries(service string) Range { return wholeList(statePrefix(service, job.Ready)) }

// Alarms selects the jobs that have an alarm, soonest first.
func Alarms(after *job.Job) Range {
	if after == nil {
		return wholeList(alarmListing)
	}
	return wholeList(alarmListing).after(alarmKey(after))
}

// KeyHolder selects the jobs whose keys begin with the given one. The job that has
// exactly that key, if there is one, comes first.
func KeyHolder(service, key string) Range { return wholeList(holderKey(service, key)) }

// Group selects a group's unfinished jobs, as job.GroupStore lists them.
func Group(service, group string, from job.State) Range {
	return Range{groupPrefix(service, group), groupStatePrefix(service, group, from)}
}

// GroupsAfter selects the unfinished jobs of a service's groups that follow the given one.
func GroupsAfter(service, group string) Range {
	return wholeList(servicePrefix(groupListing, service)).after(groupPrefix(service, group) + "\xff")
}

// Needing selects the Schedules and the jobs that need a job.
func Needing(id uuid.UUID) Range { return wholeList(neededPrefix(id)) }

// Dependents selects the jobs that need a job, after an Order. That leaves out the Schedules,
// whose Order is zero.
func Dependents(id uuid.UUID, after uint64) Range {
	return Needing(id).after(withOrder(neededPrefix(id), after))
}

// Unsettled selects the entries that are unsettled, after an Order.
func Unsettled(after uint64) Range {
	return wholeList(unsettledListing).after(withOrder(unsettledListing, after))
}

// Schedules selects the Schedules after a name.
func Schedules(after string) Range { return wholeList(scheduleListing).after(scheduleListing + after) }
