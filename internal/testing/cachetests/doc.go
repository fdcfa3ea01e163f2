// Package cachetests runs the npm package http-cache-tests against the edge, and holds
// the result to the table in docs/internals/http-cache-tests.md. It needs Node.js:
//
//	npm install --prefix internal/testing/cachetests --ignore-scripts --no-package-lock
//	go test -tags cachetests ./internal/testing/cachetests
package cachetests
