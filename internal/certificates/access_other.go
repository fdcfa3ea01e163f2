//go:build !unix

package certificates

// mayWrite cannot tell without writing, so only a start finds out.
func mayWrite(string) error { return nil }
