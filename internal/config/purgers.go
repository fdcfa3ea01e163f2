package config

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// Purgers is a list of CIDR ranges and host names. An address is held as a range.
type Purgers []string

var (
	// hostName allows underscores, which the names of containers have.
	hostName = regexp.MustCompile(`^([a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9_])?\.)+$`)
	// nearAddress finds what ends in a number, which some resolvers would read as an address, or begins as one.
	nearAddress = regexp.MustCompile(`(^|\.)([\d-]+|0x[\da-f]*)\.$|^\d+\.\d+\.([^.]+\.){1,2}$`)
	// notNames would be meant as words, and so give rights to whoever has such a name.
	notNames = []string{"all", "any", "none", "on", "off", "yes", "no", "true", "false"}
)

// UnmarshalText adds those that commas or spaces separate.
func (p *Purgers) UnmarshalText(text []byte) error {
	for _, word := range splitList(string(text)) {
		var network Networks
		name := strings.ToLower(word)
		switch rooted := strings.TrimSuffix(name, ".") + "."; {
		case network.UnmarshalText([]byte(word)) == nil:
			*p = append(*p, network[0].String())
		case hostName.MatchString(rooted) && len(rooted) <= 254 && !nearAddress.MatchString(rooted) && !slices.Contains(notNames, name):
			*p = append(*p, name)
		default:
			return fmt.Errorf("%q is not an IP address or a range such as 10.0.0.0/8, nor a host name such as app", word)
		}
	}
	return nil
}

// Split tells the two kinds apart.
func (p Purgers) Split() (networks []netip.Prefix, names []string) {
	for _, word := range p {
		if prefix, err := netip.ParsePrefix(word); err == nil {
			networks = append(networks, prefix)
		} else {
			names = append(names, word)
		}
	}
	return networks, names
}
