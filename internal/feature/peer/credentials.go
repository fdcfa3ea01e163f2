package peer

import (
	"crypto/ed25519"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"math/big"
)

// credentials are what every node makes of the token. The one that is asked proves itself by its TLS
// key, and only then does the other send the password. The token itself never travels.
type credentials struct {
	token       string
	certificate tls.Certificate
	key         ed25519.PublicKey
	password    string
}

// stretchRounds slows down whoever has seen the public key, and guesses at tokens.
const stretchRounds = 100_000

var errOtherToken = errors.New("it does not have this node's token")

func newCredentials(token, clusterName string) *credentials {
	// Neither call fails for such arguments.
	secret, _ := pbkdf2.Key(sha256.New, token, []byte("edge peer "+clusterName), stretchRounds, ed25519.SeedSize)
	private := ed25519.NewKeyFromSeed(secret)
	blank := &x509.Certificate{SerialNumber: big.NewInt(1)}
	signed, _ := x509.CreateCertificate(rand.Reader, blank, blank, private.Public(), private)
	password := sha256.Sum256(append([]byte("edge peer password "), secret...))
	return &credentials{
		token: token, certificate: tls.Certificate{Certificate: [][]byte{signed}, PrivateKey: private},
		key: private.Public().(ed25519.PublicKey), password: "Bearer " + hex.EncodeToString(password[:]),
	}
}

func (c *credentials) admits(authorization string) bool {
	return subtle.ConstantTimeCompare([]byte(authorization), []byte(c.password)) == 1
}

// clientTLS trusts one key, so names, dates and authorities have no part in it.
func (c *credentials) clientTLS() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if !c.key.Equal(state.PeerCertificates[0].PublicKey) {
				return errOtherToken
			}
			return nil
		},
	}
}
