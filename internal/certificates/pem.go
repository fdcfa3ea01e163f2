package certificates

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/tls"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/textfile"
)

// A fileError says which setting names a file that cannot be used, why, and what to do.
type fileError struct{ key, problem string }

func (e *fileError) Error() string { return e.key + ": " + e.problem }

// A pemFile has no blocks if it is in some other format.
type pemFile struct {
	name   string
	text   []byte
	blocks []*pem.Block
}

func readPEM(key, name string) (pemFile, *fileError) {
	text, err := textfile.Read(name)
	_, unreadable := errors.AsType[*fs.PathError](err)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return pemFile{}, &fileError{key, err.Error() + ": let the user that edge runs as read it"}
	case unreadable:
		return pemFile{}, &fileError{key, err.Error() + ": give the path of a PEM file"}
	case err != nil && hasPEM(name):
		return pemFile{}, &fileError{key, err.Error()}
	}
	file := pemFile{name: name, text: text}
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		file.blocks = append(file.blocks, block)
	}
	return file, nil
}

// hasPEM tells text in a wrong encoding from a binary format, which needs another cure.
func hasPEM(name string) bool {
	file, err := os.Open(name)
	if err != nil {
		return false
	}
	defer file.Close()
	start, _ := io.ReadAll(io.LimitReader(file, 64<<10))
	return bytes.Contains(start, []byte("-----BEGIN "))
}

// These find the lines around a certificate wherever they stand, except in a comment.
var (
	beginnings = regexp.MustCompile(`(?m)^[^#\n]*BEGIN CERTIFICATE-`)
	ends       = regexp.MustCompile(`(?m)^[^#\n]*END CERTIFICATE-`)
)

// checkWhole finds what the library passes over: it skips a block that it cannot read, and looks only into
// the first. A chain that has lost an issuer works in some clients and fails in others.
func (f pemFile) checkWhole() *fileError {
	meant, whole := max(len(beginnings.FindAll(f.text, -1)), len(ends.FindAll(f.text, -1))), 0
	for _, block := range f.blocks {
		// Only the length is checked, since Go cannot parse every issuer that clients accept.
		rest, err := asn1.Unmarshal(block.Bytes, new(asn1.RawValue))
		if block.Type == "CERTIFICATE" && err == nil && len(rest) == 0 {
			whole++
		}
	}
	if whole >= meant {
		return nil
	}
	return &fileError{"tls_cert", fmt.Sprintf("%s is damaged or cut short: %d of %d certificates can be read. "+
		"Each BEGIN and END must have a line to itself, with nothing before it. If they do, get the chain from its authority again", f.name, whole, meant)}
}

// find returns the first block whose type ends so, or nil.
func (f pemFile) find(kind string) *pem.Block {
	for _, block := range f.blocks {
		if strings.HasSuffix(block.Type, kind) {
			return block
		}
	}
	return nil
}

func readPair(certFile, keyFile string) (*tls.Certificate, *fileError) {
	chain, fault := readPEM("tls_cert", certFile)
	if fault != nil {
		return nil, fault
	}
	fault = chain.checkWhole()
	if fault != nil {
		return nil, fault
	}
	key, fault := readPEM("tls_key", keyFile)
	if fault != nil {
		return nil, fault
	}
	pair, err := tls.X509KeyPair(chain.text, key.text)
	if err != nil {
		return nil, diagnose(chain, key, err)
	}
	if !canSign(&pair) {
		return nil, &fileError{"tls_key", keyFile + " is too weak for TLS: get a certificate for an ECDSA P-256 key, or an RSA key of 2048 bits"}
	}
	return &pair, nil
}

// canSign is false for the keys that load, and then fail every handshake.
func canSign(pair *tls.Certificate) bool {
	switch public := pair.Leaf.PublicKey.(type) {
	case *rsa.PublicKey:
		return public.N.BitLen() >= 1024
	case *ecdsa.PublicKey:
		return public.Params().BitSize >= 256
	}
	return true
}

// diagnose finds the mistake behind the library's refusal of two files.
func diagnose(chain, key pemFile, refusal error) *fileError {
	private := key.find("PRIVATE KEY")
	switch {
	case chain.find("CERTIFICATE") == nil && chain.find("PRIVATE KEY") != nil && key.find("CERTIFICATE") != nil:
		return &fileError{"tls_cert", fmt.Sprintf("%s is a key and %s is a certificate: swap tls_cert and tls_key", chain.name, key.name)}
	case len(chain.blocks) == 0:
		return &fileError{"tls_cert", chain.name + " is not PEM, or is cut short: it needs the lines BEGIN CERTIFICATE and END CERTIFICATE. " +
			"Convert DER with `openssl x509 -inform der`, and PKCS #12 with `openssl pkcs12 -nodes`"}
	case chain.find("CERTIFICATE") == nil:
		return &fileError{"tls_cert", fmt.Sprintf("%s holds %s and no CERTIFICATE: give the chain that the authority issued", chain.name, chain.blocks[0].Type)}
	case len(key.blocks) == 0:
		return &fileError{"tls_key", key.name + " is not PEM, or is cut short: it needs the lines BEGIN PRIVATE KEY and END PRIVATE KEY. " +
			"Convert DER with `openssl pkey -inform der`, and PKCS #12 with `openssl pkcs12 -nodes`"}
	case private == nil:
		return &fileError{"tls_key", fmt.Sprintf("%s holds %s and no PRIVATE KEY: give the key that the certificate was requested with", key.name, key.blocks[0].Type)}
	case private.Type == "ENCRYPTED PRIVATE KEY" || strings.Contains(private.Headers["Proc-Type"], "ENCRYPTED"):
		return &fileError{"tls_key", fmt.Sprintf("%s has a passphrase, which edge cannot ask for: remove it with `openssl pkey -in %[1]s -out plain.key`", key.name)}
	case slices.ContainsFunc(chain.blocks, key.opens):
		return &fileError{"tls_cert", chain.name + " is in the wrong order: put the site's certificate first, and then its issuers"}
	case strings.Contains(refusal.Error(), "does not match"):
		return &fileError{"tls_key", fmt.Sprintf("%s is not the key of %s: give the key that this certificate was requested with", key.name, chain.name)}
	case strings.Contains(refusal.Error(), "private key"):
		return &fileError{"tls_key", fmt.Sprintf("%s: %v: give an RSA, ECDSA or Ed25519 key as OpenSSL writes it", key.name, refusal)}
	}
	return &fileError{"tls_cert", fmt.Sprintf("%s: %v: get the certificate from its authority again", chain.name, refusal)}
}

// opens reports whether the file has this certificate's key.
func (f pemFile) opens(certificate *pem.Block) bool {
	_, err := tls.X509KeyPair(pem.EncodeToMemory(certificate), f.text)
	return err == nil
}
