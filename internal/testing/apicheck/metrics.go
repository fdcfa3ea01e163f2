package apicheck

import (
	"regexp"
	"slices"
	"strings"
)

var (
	metricType = regexp.MustCompile(`^# TYPE (\S+) (\S+)`)
	labelName  = regexp.MustCompile(`[{,](\w+)="`)
)

// Metrics lists the name, label names and type of each metric in a Prometheus text exposition.
// It leaves out those of the Go runtime and the process, which vary with the Go release and the system.
func Metrics(exposition string) (lines []string) {
	var name, kind string
	for line := range strings.Lines(exposition) {
		declared := metricType.FindStringSubmatch(line)
		if declared != nil {
			name, kind = declared[1], declared[2]
		}
		if line[0] == '#' || strings.HasPrefix(name, "edge_go_") || strings.HasPrefix(name, "edge_process_") {
			continue
		}
		var labels []string
		for _, label := range labelName.FindAllStringSubmatch(line, -1) {
			if label[1] != "le" {
				labels = append(labels, label[1])
			}
		}
		slices.Sort(labels)
		lines = append(lines, name+"{"+strings.Join(labels, ",")+"} "+kind)
	}
	return lines
}
