// Package e2e tests the proxy from outside: through real sockets, in front of a real origin.
// The tests know nothing of how it is built, so they hold while its packages change.
package e2e
