package config

import (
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
}

type (
	// BrokerURLs is NATS URLs with commas between. They may hold passwords.
	BrokerURLs string
	// ClusterName tells the clusters on one broker apart.
	ClusterName string
	// Preference is what a node gives up when it is cut off from its cluster.
	Preference string
)

// PreferAvailability has a node that is cut off go on serving from its cache.
const PreferAvailability Preference = "availability"

func defaultClustering() Clustering {
	return Clustering{
		ClusterName: "edge", ClusterLease: Duration(2 * time.Second), ClusterPrefer: "consistency",
		ClusterRetention: Duration(24 * time.Hour), ClusterLogSize: 1 << 30, ClusterReplicas: 1,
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

// UnmarshalText takes any case.
func (p *Preference) UnmarshalText(text []byte) error {
	return oneOf(p, text, "consistency", string(PreferAvailability))
}

// cluster refuses zero values, which a node would silently replace with its defaults.
func (v *validator) cluster() {
	v.require(v.ClusterLease > 0, v.places[&v.ClusterLease], "cluster_lease must be above zero")
	v.require(v.ClusterRetention > 0, v.places[&v.ClusterRetention], "cluster_retention must be above zero")
	v.require(v.ClusterLogSize > 0, v.places[&v.ClusterLogSize], "cluster_log_size must be above zero")
}
