package natstest

import "strings"

// A wiring gives each server the arguments by which it finds the others.
type wiring func(Cluster)

func routesTo(addresses []string) []string {
	return []string{"--routes", "nats://" + strings.Join(addresses, ",nats://")}
}

func directly(c Cluster) {
	var all []string
	for _, s := range c {
		all = append(all, s.route)
	}
	for _, s := range c {
		s.args = append(s.args, routesTo(all)...)
	}
}

// throughRelays leaves no other way between two servers. They pass on the
// addresses that they hear of, so each advertises one that leads nowhere.
func throughRelays(c Cluster) {
	for _, s := range c {
		nowhere := NewRelay(s.route)
		nowhere.Cut(true)
		s.relays = append(s.relays, nowhere)
		ways := []string{s.route} // JetStream takes their number for the size of the cluster
		for _, other := range c {
			if other != s {
				r := NewRelay(other.route)
				s.relays, other.relays, ways = append(s.relays, r), append(other.relays, r), append(ways, r.Address)
			}
		}
		s.args = append(append(s.args, "--cluster_advertise", nowhere.Address), routesTo(ways)...)
	}
}

// Isolate holds up all that passes between this server and the others, while its
// clients still reach it. It needs a cluster from StartRelayed.
func (s *Server) Isolate(isolated bool) {
	if len(s.relays) == 0 {
		panic("this server's routes do not go through relays")
	}
	for _, r := range s.relays {
		r.Hold(isolated)
	}
}
