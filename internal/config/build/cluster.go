package build

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/invalidator/cluster"
)

// Node returns the cluster's node, or nil without a cluster. It reads files, and does not connect yet.
func Node(c *config.Config, logger *slog.Logger) (*cluster.Node, error) {
	if c.Cluster == "" {
		return nil, nil
	}
	node, err := cluster.New(cluster.Options{
		URL: string(c.Cluster), Name: string(c.ClusterName),
		Lease: time.Duration(c.ClusterLease), PreferAvailability: c.ClusterPrefer == config.PreferAvailability,
		Retention: time.Duration(c.ClusterRetention), MaxBytes: int64(c.ClusterLogSize), Replicas: int(c.ClusterReplicas),
		CredentialsFile: string(c.ClusterCreds), NKeyFile: string(c.ClusterNKey),
		CAFile: string(c.ClusterCA), CertFile: string(c.ClusterCert), KeyFile: string(c.ClusterKey),
		Logger: logger,
	})
	bad, ok := errors.AsType[*cluster.OptionError](err)
	if !ok {
		return node, err
	}
	key := map[string]string{
		"URL": "cluster", "Name": "cluster_name", "Lease": "cluster_lease",
		"Retention": "cluster_retention", "MaxBytes": "cluster_log_size", "Replicas": "cluster_replicas",
		"CredentialsFile": "cluster_creds", "NKeyFile": "cluster_nkey",
		"CAFile": "cluster_ca", "CertFile": "cluster_cert", "KeyFile": "cluster_key",
	}[bad.Field]
	return nil, c.Reject(key, fmt.Errorf("%s: %w", key, bad.Err))
}
