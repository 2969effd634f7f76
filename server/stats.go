package server

import (
	"time"

	"github.com/spindle-vod/spindle/server/internal/engine/core"
)

// Stats are the counts of a Server or Simulation since it began, and its present state.
type Stats struct {
	Admitted int64
	// Refused for want of each resource.
	RefusedDisk, RefusedMemory, RefusedNetwork int64
	// LateBlocks were not in memory at their play time, and Shed streams were
	// ended. Both stay 0 while the disks keep to their profiles.
	LateBlocks, Shed int64

	// Each block that a viewer takes counts once: for the disk if the viewer is the
	// first since it was read, for the prefix if it was in memory ahead of the
	// viewer when that was admitted, and else for an interval.
	DiskBlocks, PrefixBlocks, IntervalBlocks int64
	// Reads are the promised reads, and ReadBytes their length.
	Reads, ReadBytes int64
	// ReadBlocksByTenth says in which tenth of their titles those reads began.
	ReadBlocksByTenth [10]int64

	// Viewers are being served now, by so many Feeds. Parked viewers do not count.
	Viewers, Feeds int
	// PromisedMemoryBytes is what the current round may take of the pool.
	PromisedMemoryBytes int64
	Disks               []DiskStats
}

// DiskStats are the present state of one disk.
type DiskStats struct {
	// Promised is the disk time booked in each coming round, out of Budget.
	Promised, Budget time.Duration
	// Slowdown is how many times longer its reads take than its profile says, 1 at least.
	Slowdown float64
}

func newStats(s core.Stats, disks []core.DiskStats) Stats {
	stats := Stats{
		Admitted: s.Admitted, LateBlocks: s.LateBlocks, Shed: s.Shed,
		RefusedDisk: s.RefusedDisk, RefusedMemory: s.RefusedMemory, RefusedNetwork: s.RefusedNetwork,
		DiskBlocks: s.DiskBlocks, PrefixBlocks: s.PrefixBlocks, IntervalBlocks: s.IntervalBlocks,
		Reads: s.Reads, ReadBytes: s.ReadBytes, ReadBlocksByTenth: s.ReadBlocksByTenth,
		Viewers: s.Viewers, Feeds: s.Feeds, PromisedMemoryBytes: int64(s.PromisedBlocks) * core.BlockBytes,
	}
	for _, d := range disks {
		stats.Disks = append(stats.Disks, DiskStats{Promised: d.Promised, Budget: d.Budget, Slowdown: d.Slowdown})
	}
	return stats
}
