// Package frameworks tests each preset against a mock of what its application puts on the
// wire, and one against the real thing, for which it needs Debian's php-cli and
// php-symfony-http-kernel:
//
//	go test -tags symfony ./internal/testing/frameworks
package frameworks
