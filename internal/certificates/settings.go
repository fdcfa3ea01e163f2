package certificates

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/caddyserver/certmagic"

	"github.com/esi-edge/edge/internal/config"
)

// acmeSettings is the acme section, with its defaults and its files.
type acmeSettings struct {
	directory, email, storage string
	roots                     *x509.CertPool // nil for the system's
	hasPlainListener          bool
	given                     bool // false if only a domain has turned ACME on
}

func (s *acmeSettings) isPublic() bool {
	u, err := url.Parse(s.directory)
	return err == nil && strings.HasSuffix(u.Hostname(), ".api.letsencrypt.org")
}

func readACME(c *config.Config) (*acmeSettings, error) {
	given := cmp.Or(c.ACME, &config.ACME{})
	s := &acmeSettings{
		directory: cmp.Or(string(given.Directory), certmagic.LetsEncryptProductionCA), email: string(given.Email),
		storage: cmp.Or(string(given.Storage), defaultStorage()), hasPlainListener: c.ListenTLS != "", given: c.ACME != nil,
	}
	if given.CA != "" {
		file, err := readPEM("acme.ca", string(given.CA))
		if err != nil {
			return nil, acmeFault(c, err)
		}
		s.roots = x509.NewCertPool()
		if !s.roots.AppendCertsFromPEM(file.text) {
			return nil, acmeFault(c, fmt.Errorf("acme.ca: %s holds no certificate: give the root that signed the directory's own, as PEM", given.CA))
		}
	}
	return s, nil
}

// tryStorage reports a failure of makeStorage or probeStorage, with its cure.
func (s *acmeSettings) tryStorage(c *config.Config, try func(folder string) error) error {
	const cure = "set acme.storage or $XDG_STATE_HOME to a folder that edge may write to and that outlasts a restart"
	if s.storage == "" {
		return acmeFault(c, errors.New("acme.storage: there is no home folder to keep certificates in: "+cure))
	}
	if err := try(s.storage); err != nil {
		return acmeFault(c, fmt.Errorf("acme.storage: certificates cannot be kept in %s (%w): %s", s.storage, err, cure))
	}
	return nil
}

// acmeFault places an error at the line that has turned ACME on.
func acmeFault(c *config.Config, err error) error {
	if c.ACME == nil {
		return c.Fault("domain", err)
	}
	return c.Fault("acme", err)
}

// defaultStorage returns "" if the user has no state folder.
func defaultStorage() string {
	// systemd lists a unit's StateDirectory, which is the service's own already.
	if folders := filepath.SplitList(os.Getenv("STATE_DIRECTORY")); len(folders) > 0 && filepath.IsAbs(folders[0]) {
		return filepath.Join(folders[0], "acme")
	}
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		return filepath.Join(state, "edge", "acme")
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return ""
	}
	return filepath.Join(home, ".local", "state", "edge", "acme")
}

func makeStorage(folder string) error {
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	probe, err := os.CreateTemp(folder, "probe")
	if err != nil {
		return err
	}
	return errors.Join(probe.Close(), os.Remove(probe.Name()))
}

// probeStorage tells whether makeStorage would succeed, from the nearest folder that exists.
func probeStorage(folder string) error {
	info, err := os.Stat(folder)
	switch {
	case errors.Is(err, fs.ErrNotExist) && filepath.Dir(folder) != folder:
		return probeStorage(filepath.Dir(folder))
	case err != nil:
		return err
	case !info.IsDir():
		return fmt.Errorf("%s: %w", folder, syscall.ENOTDIR)
	}
	if err := mayWrite(folder); err != nil {
		return fmt.Errorf("%s: %w", folder, err)
	}
	return nil
}
