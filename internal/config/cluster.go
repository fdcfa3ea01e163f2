package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"time"
)

// Clustering is the settings of a cluster's node. Without a broker they have no effect.
type Clustering struct {
	Cluster          BrokerURLs  `yaml:"cluster"`
	ClusterName      ClusterName `yaml:"cluster_name"`
	ClusterLease     Duration    `yaml:"cluster_lease"`
	ClusterPrefer    Preference  `yaml:"cluster_prefer"`
	ClusterRetention Duration    `yaml:"cluster_retention"`
	ClusterLogSize   Size        `yaml:"cluster_log_size"`
	ClusterReplicas  Count       `yaml:"cluster_replicas"`
	ClusterCreds     Path        `yaml:"cluster_creds"`
	ClusterNKey      Path        `yaml:"cluster_nkey"`
	ClusterCA        Path        `yaml:"cluster_ca"`
	ClusterCert      Path        `yaml:"cluster_cert"`
	ClusterKey       Path        `yaml:"cluster_key"`

	ClusterPeer        PeerAddress `yaml:"cluster_peer"`
	ClusterPeerTimeout Duration    `yaml:"cluster_peer_timeout"`
}

type (
	// BrokerURLs is NATS URLs with commas between. They may hold passwords.
	BrokerURLs string
	// ClusterName tells the clusters on one broker apart.
	ClusterName string
	// PeerAddress is where a node listens for the others, and where they reach it.
	PeerAddress Address
	// Preference is what a node gives up when it is cut off from its cluster.
	Preference string
)

// PreferAvailability has a node that is cut off go on serving from its cache.
const PreferAvailability Preference = "availability"

func defaultClustering() Clustering {
	return Clustering{
		ClusterName: "edge", ClusterLease: Duration(2 * time.Second), ClusterPrefer: "consistency",
		ClusterRetention: Duration(24 * time.Hour), ClusterLogSize: 1 << 30, ClusterReplicas: 1,
		ClusterPeerTimeout: Duration(500 * time.Millisecond),
	}
}

// UnmarshalText adds to the list. The cluster checks the URLs, with errors that reveal no password.
func (u *BrokerURLs) UnmarshalText(text []byte) error {
	*u = BrokerURLs(strings.Trim(string(*u)+","+string(text), ", "))
	return nil
}

// UnmarshalText takes any text, which the cluster checks.
func (n *ClusterName) UnmarshalText(text []byte) error {
	*n = ClusterName(text)
	return nil
}

// UnmarshalText refuses an address that does not say which machine it is on.
func (a *PeerAddress) UnmarshalText(text []byte) error {
	var address Address
	err := address.UnmarshalText(text)
	host, _, _ := net.SplitHostPort(string(address))
	ip, notIP := netip.ParseAddr(host)
	isNamed := notIP == nil && !ip.IsUnspecified() && ip.Zone() == "" || notIP != nil && peerName.MatchString(host)
	return accept(a, string(address), err == nil && isNamed, text, "an address at which the other nodes reach this one, such as 10.0.0.5:8082")
}

var peerName = regexp.MustCompile(`^[A-Za-z0-9_.-]{1,253}$`)

// UnmarshalText takes any case.
func (p *Preference) UnmarshalText(text []byte) error {
	return oneOf(p, text, "consistency", string(PreferAvailability))
}

// cluster refuses zero values, which a node would silently replace with its defaults.
func (v *validator) cluster() {
	v.require(v.ClusterLease > 0, v.places[&v.ClusterLease], "cluster_lease must be above zero")
	v.require(v.ClusterRetention > 0, v.places[&v.ClusterRetention], "cluster_retention must be above zero")
	v.require(v.ClusterLogSize > 0, v.places[&v.ClusterLogSize], "cluster_log_size must be above zero")
	v.require(v.ClusterPeerTimeout >= Duration(10*time.Millisecond) && v.ClusterPeerTimeout <= Duration(time.Minute),
		v.places[&v.ClusterPeerTimeout], "cluster_peer_timeout must be between 10ms and 1m")
	for _, other := range []Address{v.Listen, v.ListenTLS, v.Admin} {
		v.require(!Address(v.ClusterPeer).overlaps(other), v.places[&v.ClusterPeer],
			fmt.Sprintf("cluster_peer (%s) has the same port as %s: peers need a port of their own", v.ClusterPeer, other))
	}
}

// checkPeer returns an error if cluster_peer lacks what it needs. A file alone may, since flags and
// variables can add that.
func (c *Config) checkPeer() error {
	switch {
	case c.ClusterPeer == "":
		return nil
	case c.Cluster == "":
		return c.Reject("cluster_peer", errors.New("cluster_peer needs a broker, through which the nodes find each other: give --cluster URL"))
	case c.AdminToken == "":
		return c.Reject("cluster_peer", errors.New("cluster_peer needs the token, by which the nodes know each other: give all the same one in "+
			TokenVariable+" or --admin-token-file"))
	}
	return nil
}
