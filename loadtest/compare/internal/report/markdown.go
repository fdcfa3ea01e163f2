package report

import (
	"fmt"
	"slices"
	"strings"
)

// What edge must reach in the memory experiment.
const (
	maxResidentPerEntry = 2048
	maxP99Ratio         = 2
	maxPurgeMillis      = 10
)

// Markdown returns the tables, the notes and the setting.
func (r Report) Markdown() string {
	var b strings.Builder
	if len(r.Rows) > 0 {
		r.writeFigures(&b, "CPU µs per request (lowest–highest run)", cpuWithRange)
		r.writeFigures(&b, "Requests per second", func(c Cell) string { return figure(c.Median.PerSecond) })
		r.writeFigures(&b, "p99, ms", func(c Cell) string { return figure(c.Median.P99Millis) })
		r.writeFigures(&b, "Bytes per response", func(c Cell) string { return figure(c.Median.BytesPerRequest) })
		r.writeFigures(&b, "Busy, % of a core (well under 100, the load was the bound)", busy)
		for _, s := range r.Servers {
			if s.Edge && len(r.Servers) > 1 {
				r.writeRatios(&b, s.Name)
			}
		}
	}
	if len(r.Memory) > 0 {
		r.writeMemory(&b)
	}
	b.WriteString("### Notes\n\n")
	for _, note := range r.notes() {
		fmt.Fprintf(&b, "- %s\n", strings.Join(strings.Fields(note), " "))
	}
	return b.String()
}

func cpuWithRange(c Cell) string {
	if len(c.Samples) == 1 {
		return figure(c.Median.CPUMicros)
	}
	low, high := c.Median.CPUMicros, c.Median.CPUMicros
	for _, s := range c.Samples {
		low, high = min(low, s.CPUMicros), max(high, s.CPUMicros)
	}
	return fmt.Sprintf("%s (%s–%s)", figure(c.Median.CPUMicros), figure(low), figure(high))
}

func busy(c Cell) string {
	return fmt.Sprintf("%.0f", c.Median.CPUMicros*c.Median.PerSecond/1e4)
}

func writeTable(b *strings.Builder, title string, lines [][]string) {
	fmt.Fprintf(b, "### %s\n\n", title)
	for i, line := range lines {
		fmt.Fprintf(b, "| %s |\n", strings.Join(line, " | "))
		if i == 0 {
			fmt.Fprintf(b, "|---|%s\n", strings.Repeat("--:|", len(line)-1))
		}
	}
	b.WriteString("\n")
}

func (r Report) writeFigures(b *strings.Builder, title string, show func(Cell) string) {
	lines := [][]string{{"Workload"}}
	for _, s := range r.Servers {
		lines[0] = append(lines[0], s.Name)
	}
	for _, row := range r.Rows {
		line := []string{row.Title}
		for _, s := range r.Servers {
			if c := row.Cells[s.Name]; c.measured() {
				line = append(line, show(c))
			} else {
				line = append(line, string(c.Absence))
			}
		}
		lines = append(lines, line)
	}
	writeTable(b, title, lines)
}

func (r Report) writeRatios(b *strings.Builder, edge string) {
	others := slices.DeleteFunc(slices.Clone(r.Servers), func(s Server) bool { return s.Name == edge })
	lines := [][]string{{"Workload"}}
	for _, s := range others {
		lines[0] = append(lines[0], s.Name)
	}
	lines[0] = append(lines[0], "Targets")
	for _, row := range r.Rows {
		line := []string{row.Title}
		for _, s := range others {
			text := "–"
			if ratio, ok := row.ratio(edge, s.Name); ok {
				text = figure(ratio) + "x"
			}
			line = append(line, text)
		}
		lines = append(lines, append(line, row.verdicts(edge)))
	}
	writeTable(b, "Speed of "+edge+": the other's CPU time per request over its own", lines)
}

func (row Row) ratio(edge, peer string) (float64, bool) {
	own, other := row.Cells[edge], row.Cells[peer]
	return other.Median.CPUMicros / own.Median.CPUMicros, own.measured() && other.measured()
}

func (row Row) verdicts(edge string) string {
	var all []string
	for _, t := range row.Targets {
		ratio, measured := row.ratio(edge, t.Peer)
		aim, outcome := fmt.Sprintf("%gx %s", t.Ratio, t.Peer), verdict(ratio >= t.Ratio)
		if t.P99 {
			aim, outcome = "p99 below "+t.Peer+"'s", verdict(row.Cells[edge].Median.P99Millis < row.Cells[t.Peer].Median.P99Millis)
		}
		if !measured {
			outcome = "not measured"
		}
		all = append(all, aim+": "+outcome)
	}
	return strings.Join(all, "; ")
}

func verdict(met bool) string {
	if met {
		return "met"
	}
	return "**missed**"
}

func (r Report) writeMemory(b *strings.Builder) {
	lines := [][]string{{"Server", "Entries", "Resident when empty, MiB", "Resident bytes per entry, filled", "The same after hits",
		"p99, ms", "Small cache's p99, ms", "Purge of a tenth, ms", "Targets"}}
	for _, m := range r.Memory {
		if m.Absence != "" {
			lines = append(lines, append([]string{m.Server}, slices.Repeat([]string{string(m.Absence)}, len(lines[0])-1)...))
			continue
		}
		entries, purge, targets := float64(m.Entries), median(m.PurgeMillis), ""
		if slices.ContainsFunc(r.Servers, func(s Server) bool { return s.Edge && s.Name == m.Server }) {
			targets = fmt.Sprintf("under %d bytes: %s; p99 within %dx: %s; purge within %d ms: %s",
				maxResidentPerEntry, verdict(float64(max(m.Filled, m.AfterUse))/entries < maxResidentPerEntry),
				maxP99Ratio, verdict(m.P99Millis <= maxP99Ratio*m.SmallP99Millis),
				maxPurgeMillis, verdict(purge <= maxPurgeMillis))
		}
		lines = append(lines, []string{m.Server, fmt.Sprint(m.Entries), figure(float64(m.Empty) / (1 << 20)),
			figure(float64(m.Filled) / entries), figure(float64(m.AfterUse) / entries),
			figure(m.P99Millis), figure(m.SmallP99Millis), figure(purge), targets})
	}
	writeTable(b, "Memory", lines)
}

func (r Report) notes() []string {
	var notes []string
	add := func(note string) {
		if !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	explain := func(title, server string, g Gap) {
		// A missing server is explained once, in place of its version.
		if g.Absence != "" && g.Absence != Missing {
			add(fmt.Sprintf("%s, %s: %s (%s).", title, server, g.Absence, g.Reason))
		}
	}
	for _, row := range r.Rows {
		if row.Note != "" {
			add(row.Title + ": " + row.Note)
		}
		for _, s := range r.Servers {
			explain(row.Title, s.Name, row.Cells[s.Name].Gap)
		}
	}
	for _, m := range r.Memory {
		explain("Memory", m.Server, m.Gap)
	}
	for _, s := range r.Servers {
		add(s.Name + ": " + s.Version)
	}
	return append(notes, r.Setting...)
}
