package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
)

// series is one figure of every round, sorted.
type series []float64

func seriesOf[T any](samples []T, figure func(T) float64) (s series) {
	for _, sample := range samples {
		s = append(s, figure(sample))
	}
	slices.Sort(s)
	return s
}

func (s series) median() float64 { return (s[(len(s)-1)/2] + s[len(s)/2]) / 2 }

func (s series) span() string { return whole(s[0]) + " to " + whole(s[len(s)-1]) }

// whole leaves a cell empty where there is no figure.
func whole(n float64) string {
	if math.IsNaN(n) || math.IsInf(n, 0) {
		return ""
	}
	return fmt.Sprintf("%.0f", n)
}

func times(gain float64) string {
	if gain == 0 || math.IsNaN(gain) || math.IsInf(gain, 0) {
		return ""
	}
	return fmt.Sprintf("%.2fx", gain)
}

func printHead(w io.Writer, title string, s settings, columns ...string) {
	fmt.Fprintf(w, "### %s\n\nMedians of %d × %v.\n\n", title, s.rounds, s.duration)
	printRow(w, columns...)
	fmt.Fprintf(w, "|---|%s\n", strings.Repeat("--:|", len(columns)-1))
}

func printRow(w io.Writer, cells ...string) { fmt.Fprintf(w, "| %s |\n", strings.Join(cells, " | ")) }
