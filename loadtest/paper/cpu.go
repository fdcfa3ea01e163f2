package main

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// cpu is the time of each tier. It is NaN where there is none to tell.
type cpu struct{ app, database, edge, driver float64 }

// behindEdge is the time of the tiers that bounded the paper's throughput. SQLite's is within the application's.
func (c cpu) behindEdge() float64 {
	if math.IsNaN(c.database) {
		return c.app
	}
	return c.app + c.database
}

// since returns the time since an earlier reading, in microseconds for each request.
func (c cpu) since(before cpu, requests int64) cpu {
	scale := 1e6 / float64(requests)
	return cpu{scale * (c.app - before.app), scale * (c.database - before.database), scale * (c.edge - before.edge), scale * (c.driver - before.driver)}
}

// The fields of /proc/PID/stat, counted from after the name.
const parentField, ownTimeField, childrensTimeField, lastField = 1, 11, 13, 14

func statOf(file string) []string {
	stat, _ := os.ReadFile(file)
	if fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:])); len(fields) > lastField {
		return fields
	}
	return nil
}

// secondsAt adds a user time and the system time after it.
func secondsAt(stat []string, field int) float64 {
	const ticksPerSecond = 100
	if stat == nil {
		return math.NaN()
	}
	user, _ := strconv.ParseFloat(stat[field], 64)
	system, _ := strconv.ParseFloat(stat[field+1], 64)
	return (user + system) / ticksPerSecond
}

// cpuSeconds is a process's time so far, or NaN without Linux's /proc.
func cpuSeconds(pid int) float64 {
	return secondsAt(statOf(fmt.Sprintf("/proc/%d/stat", pid)), ownTimeField)
}

// familySeconds adds the time of its children, running or ended, as PostgreSQL has one for each connection.
func familySeconds(pid int) float64 {
	own := statOf(fmt.Sprintf("/proc/%d/stat", pid))
	seconds := secondsAt(own, ownTimeField) + secondsAt(own, childrensTimeField)
	all, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, file := range all {
		if stat := statOf(file); stat != nil && stat[parentField] == strconv.Itoa(pid) {
			seconds += secondsAt(stat, ownTimeField)
		}
	}
	return seconds
}
