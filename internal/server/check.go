package server

import (
	"cmp"
	"errors"

	"github.com/esi-edge/edge/internal/certificates"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/config/build"
	"github.com/esi-edge/edge/internal/rules"
)

// Check reads the files that a configuration names, as starting it would. It writes nothing, and
// opens no listener and no connection.
func Check(c *config.Config) (warnings []string, err error) {
	warnings, err = certificates.Check(c)
	_, origins, tableErr := build.Table(c)
	tableErr = cmp.Or(tableErr, checkOrigins(c, origins))
	_, clusterErr := build.Node(c, nil)
	_, rulesErr := rules.Compile(c, nil)
	return warnings, errors.Join(err, tableErr, clusterErr, rulesErr)
}

func checkOrigins(c *config.Config, origins []*config.Origin) error {
	for _, o := range origins {
		if _, err := build.ReadPool(o, c.Limits.ResponseHead); err != nil {
			return o.Fault(err)
		}
	}
	return nil
}

// Drops says which stored responses a reload from one configuration to another would drop.
func Drops(from, to *config.Config) ([]string, error) {
	before, _, err := build.Table(from)
	if err != nil {
		return nil, err
	}
	after, _, err := build.Table(to, before.Lineages()...)
	if err != nil {
		return nil, err
	}
	return after.Drops(before), nil
}
