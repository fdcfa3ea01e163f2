// Package varnish tests edge import against Varnish itself. Its tests need varnishd and its modules, and the tag peers:
//
//	go test -tags peers ./internal/testing/varnish
//
// Each file in internal/vcl/testdata/sites is run by varnishd, and imported and run by edge. Both get the same generated
// requests, each before its own copy of a mock origin. Any difference that is not in intended_test.go fails.
// Add -seed N for other requests, and -v for the requests before a failure and a count of each intended difference.
//
// A site's backends are 127.0.0.1 with the ports from 8080 up, which the test replaces. Nothing listens on 8089.
// Lines that start with #> add the site's own words to those that requests are made of:
//
//	#> host a.example b.example        the hosts, in place of site.example
//	#> path /cart/* /robots.txt        paths; a * becomes a word that tells the origin how to answer
//	#> query page=2 preview            parameters
//	#> cookie session=1 lang=de        cookies
//	#> header Store: de                one request header
//	#> origin cart Xkey: a b           a header that the origin sends for paths that hold "cart"
//	#> purge BAN / X-A: b | X-C: d     a purge with its headers; the target URL stands for a page that was just read
//	#> pool 8080 8081                  backends of which either may answer
package varnish
