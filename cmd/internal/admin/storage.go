package admin

import (
	"cmp"
	"io"

	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/natsstore"
)

// A Store is a *store.Ring or a *natsstore.Store.
type Store interface {
	store.Exporter
	store.KeyFinder
	Backup(io.Writer) error
}

// storage describes the ring or the NATS streams that hold the jobs.
type storage struct {
	log     Log
	cluster *Cluster
	trouble error // why the store is not ready
}

func (s *backend) storage() (st storage) {
	switch jobs := s.store.(type) {
	case *store.Ring:
		u := jobs.Usage()
		st.log = (Log{u.Size, u.MaxSize, u.Capacity, u.Used, u.Live, u.Tail, u.Arcs[:]})
		if u.Rebuilding {
			st.trouble = errRebuilding
		} else if u.Full {
			st.trouble = errFull
		}
	case *natsstore.Store:
		status := jobs.Status()
		st.log = Log{MaxSize: status.MaxSize, Used: status.Live, Live: status.Live, Arcs: []int64{}}
		st.cluster = &Cluster{Node: jobs.Node(), Nodes: status.Nodes}
		for _, stream := range status.Streams {
			st.cluster.Streams = append(st.cluster.Streams, Stream{stream.Name, stream.Err == nil, stream.Leader, stream.Replicas, stream.Current})
			st.trouble = cmp.Or(st.trouble, stream.Err)
		}
		if status.Full {
			st.trouble = cmp.Or(st.trouble, errFull)
		}
	}
	return st
}
