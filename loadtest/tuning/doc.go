// Package tuning holds the benchmarks behind docs/guides/tune.md. Each sets one way in which the
// cache tunes itself beside the plain alternative, on a workload that its comment describes.
//
//	go test ./loadtest/tuning -run '^$' -benchtime 1x -bench NAME
package tuning
