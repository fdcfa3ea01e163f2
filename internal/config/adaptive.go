package config

import (
	"cmp"
	"fmt"
	"reflect"
	"time"

	"go.yaml.in/yaml/v3"
)

// AdaptiveTTL is the bounds of the lifetimes that a route learns.
type AdaptiveTTL struct {
	Position `yaml:"-"`
	Min      *Duration `yaml:"min"`
	Max      *Duration `yaml:"max"`

	off bool
}

const (
	defaultAdaptiveMin = Duration(5 * time.Second)
	defaultAdaptiveMax = Duration(time.Hour)
)

func (a *AdaptiveTTL) isOn() bool { return a != nil && !a.off }

// Bounds returns the shortest and the longest lifetime, which are zero if it is off.
func (a *AdaptiveTTL) Bounds() (shortest, longest time.Duration) {
	if !a.isOn() {
		return 0, 0
	}
	upper := *cmp.Or(a.Max, new(defaultAdaptiveMax))
	lower := *cmp.Or(a.Min, new(min(defaultAdaptiveMin, upper)))
	return time.Duration(lower), time.Duration(upper)
}

// adaptiveTTL takes on, off or a mapping.
func (d *decoder) adaptiveTTL(n *yaml.Node, a *AdaptiveTTL, key string) {
	var on boolean
	switch {
	case n.Kind != yaml.ScalarNode:
		d.structure(n, reflect.ValueOf(a).Elem(), key)
	case on.UnmarshalText([]byte(n.Value)) != nil:
		d.fault(n, key+" takes true, false or bounds such as {min: 5s, max: 1h}")
	default:
		a.off = !bool(on)
	}
}

func (v *validator) adaptiveTTL(s *Settings) {
	if a := s.AdaptiveTTL; a.isOn() {
		shortest, longest := a.Bounds()
		v.require(shortest > 0 && longest > 0, a.Position, "the bounds of adaptive_ttl must be above zero")
		v.require(shortest <= longest || longest == 0, a.Position,
			fmt.Sprintf("the min of adaptive_ttl, %v, is above its max, %v", shortest, longest))
		v.require(valueOf(s.TTL)+valueOf(s.ForceTTL) == 0, a.Position,
			"adaptive_ttl takes the place of ttl and force_ttl: remove them, and give the longest TTL as its max")
	}
}

// setsTTL reports whether the settings give responses a lifetime in any of the three ways.
func (s *Settings) setsTTL() bool {
	return valueOf(s.TTL)+valueOf(s.ForceTTL) > 0 || s.AdaptiveTTL.isOn()
}

// cancelOtherTTLs switches off the other kinds of TTL when one kind is given, so that an
// inherited TTL cannot override it.
func (s *Settings) cancelOtherTTLs() {
	switch {
	case s.AdaptiveTTL.isOn():
		s.TTL, s.ForceTTL = new(Duration), new(Duration)
	case s.TTL != nil:
		s.ForceTTL, s.AdaptiveTTL = cmp.Or(s.ForceTTL, new(Duration)), &AdaptiveTTL{off: true}
	case valueOf(s.ForceTTL) > 0:
		s.AdaptiveTTL = &AdaptiveTTL{off: true}
	}
}
