package peer

import (
	"crypto/tls"
	"encoding/base64"
	"net/http"

	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/internal/wire"
)

// OwnerOf returns the index of the address that owns a plain HTTP URL.
func OwnerOf(addresses []string, host, target string) int {
	links := make([]link, len(addresses))
	var claimants []claimant
	for i, address := range addresses {
		claimants = append(claimants, claimant{seedOf(address), &links[i]})
	}
	scope := cachekey.AppendPart(cachekey.AppendPart(nil, "http"), host)
	owner := ownerAmong(claimants, hashURL(&engine.Request{Sender: engine.Sender{Scope: string(scope)}}, target), (*link).isUp)
	for i := range links {
		if owner == &links[i] {
			return i
		}
	}
	return -1
}

// AdvertLike returns the advert of a node at an address that is configured like the one with another advert.
func AdvertLike(other, address string) string {
	return advert{address, decodeAdvert(other).likeness}.encode()
}

// CredentialsOf returns what a node of the cluster "edge" makes of a token.
func CredentialsOf(token string) (_ tls.Certificate, password string) {
	c := newCredentials(token, "edge")
	return c.certificate, c.password
}

// PositionIn returns the position that a question or a probe names.
func PositionIn(r *http.Request) fleet.Position {
	message, _ := base64.RawStdEncoding.DecodeString(r.Header.Get(messageHeader))
	return readPosition(new(wire.NewReader(message)))
}

// AnswerAt returns the answer of an owner at a position.
func AnswerAt(at fleet.Position, body string) []byte {
	a := answer{at: at, body: whole, Relayed: &engine.Relayed{Response: &upstream.Response{Status: http.StatusOK}}}
	return append(a.encode(), body...)
}
