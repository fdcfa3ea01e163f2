package certificates

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/mholt/acmez/v3/acme"
)

var errUnusable = errors.New("the authority sent a certificate that cannot be used")

// isRefusal tells the authority's verdict from a failure to get one.
func isRefusal(err error) bool {
	problem, ok := errors.AsType[acme.Problem](err)
	return ok && problem.Status < http.StatusInternalServerError || errors.Is(err, errUnusable)
}

// explain returns the cause of a failed order without the steps that led to it, and the usual cure.
func explain(err error, name string, settings *acmeSettings) string {
	if problem, ok := errors.AsType[acme.Problem](err); ok {
		said := "the authority says: " + problem.Detail
		for _, sub := range problem.Subproblems {
			said += "; " + sub.Detail
		}
		if _, ofChallenge := problem.Resource.(acme.Authorization); ofChallenge && problem.Type != acme.ProblemTypeCAA {
			ports := "port 443"
			if settings.hasPlainListener {
				ports = "port 80 or 443"
			}
			return fmt.Sprintf("%s. Check that %s resolves to this server, and that %s leads to edge", strings.TrimSuffix(said, "."), name, ports)
		}
		return said
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return fmt.Sprintf("the certificate of %s is not trusted: give its root in acme.ca", settings.directory)
	}
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return fmt.Sprintf("the authority at %s cannot be reached: %v", settings.directory, failure.Err)
	}
	// This may quote a whole page, if the directory's URL is wrong or a proxy has answered.
	return fmt.Sprintf("%.300s", strings.Join(strings.Fields(err.Error()), " "))
}
