package disks

import (
	"fmt"
	"strings"
	"time"

	"github.com/spindle-vod/spindle/scheduler"
)

// halfTurn is the mean wait for a sector at 7,200 rpm.
const halfTurn = 4170 * time.Microsecond

// docs/simulation.md derives these numbers.
var named = []struct {
	name    string
	profile scheduler.Profile
}{
	{"eide", scheduler.Profile{BytesPerSecond: 30e6, Access: time.Millisecond + halfTurn, Stroke: 15 * time.Millisecond, QueueDepth: 1}},
	{"hdd", scheduler.Profile{BytesPerSecond: 130e6, Access: time.Millisecond + halfTurn, Stroke: 14 * time.Millisecond, QueueDepth: 1}},
	{"sata-ssd", scheduler.Profile{BytesPerSecond: 520e6, Access: 12 * time.Microsecond, QueueDepth: 8}},
	{"nvme", scheduler.Profile{BytesPerSecond: 3e9, Access: 2 * time.Microsecond, QueueDepth: 32}},
}

// Names lists the disks that Named knows, slowest first.
func Names() []string {
	var names []string
	for _, disk := range named {
		names = append(names, disk.name)
	}
	return names
}

// Named returns the profile of a typical disk.
func Named(name string) (scheduler.Profile, error) {
	for _, disk := range named {
		if strings.EqualFold(disk.name, name) {
			return disk.profile, nil
		}
	}
	return scheduler.Profile{}, fmt.Errorf("must be one of %s", strings.Join(Names(), ", "))
}
