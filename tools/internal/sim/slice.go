package sim

import (
	"math"
	"slices"
	"time"

	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/workload"
)

// slice returns one nth of a scenario: an nth of its disks' speed, memory and network, and of
// each title's length. At the same arrival rate it has an nth of the viewers, as far apart as
// before and each with the same share of the hardware. It also settles n times sooner, so it
// takes 1/n² of the work to simulate. The lead stays, since it bridges the gaps between viewers.
func (s Scenario) slice(n int) Scenario {
	if n == 1 {
		return s
	}
	by, factor := time.Duration(n), float64(n)
	s.Server.MemoryBytes /= int64(n)
	s.Server.NetBitsPerSecond /= int64(n)
	s.Disks, s.Titles = slices.Clone(s.Disks), slices.Clone(s.Titles)
	for i := range s.Disks {
		disk := &s.Disks[i]
		disk.BytesPerSecond /= factor
		disk.Access *= by
		// The seeks of a sweep grow with the root of its reads.
		disk.Stroke = time.Duration(float64(disk.Stroke) * math.Sqrt(factor))
	}
	for i := range s.Titles {
		title := &s.Titles[i]
		title.Duration = max(title.Duration/by, min(title.Duration, time.Second))
	}
	w := &s.Workload
	w.SampleTime, w.PauseTime = max(w.SampleTime/by, 1), max(w.PauseTime/by, 1)
	w.PausesPerHour = min(w.PausesPerHour*factor, workload.MaxActionsPerHour)
	w.SeeksPerHour = min(w.SeeksPerHour*factor, workload.MaxActionsPerHour)
	w.Flash.Start, w.Flash.Length = w.Flash.Start/by, w.Flash.Length/by
	if w.DriftEvery > 0 {
		w.DriftEvery = max(w.DriftEvery/by, workload.MinDriftEvery)
	}
	s.WarmUp, s.Measure = s.WarmUp/by, s.Measure/by
	return s
}

// mostSlices keeps a slice large enough to behave like the whole: its viewings outlast the
// lead, each disk has room for a crowd, and no one read takes much of a round.
func (s Scenario) mostSlices() int {
	const leastCrowd, longestAccess = 100, 40 * time.Millisecond
	const leastMemoryBytes, leastBytesPerSecond = 32 << 20, 5e6
	leastPlay := 4 * max(s.Server.Lead, server.DefaultLead)
	most := min(
		float64(s.meanPlay()/leastPlay),
		s.uncachedViewers()/float64(len(s.Disks))/leastCrowd,
		float64(s.Server.MemoryBytes/leastMemoryBytes),
	)
	for _, disk := range s.Disks {
		most = min(most, disk.BytesPerSecond/leastBytesPerSecond, float64(longestAccess/max(disk.Access, disk.Stroke/4, 1)))
	}
	return max(int(most), 1)
}

// uncachedViewers is a rough count of the viewers that the hardware has room for if each
// reads for itself. It only sizes runs, and is never reported.
func (s Scenario) uncachedViewers() float64 {
	const readSeconds, heldSeconds = 2, 2
	var bytesPerSecond, viewers float64
	for _, title := range s.Titles {
		bytesPerSecond += float64(title.BitsPerSecond) / 8 / float64(len(s.Titles))
	}
	for _, disk := range s.Disks {
		viewers += 1 / (bytesPerSecond/disk.BytesPerSecond + disk.Access.Seconds()/readSeconds)
	}
	viewers = min(viewers, float64(s.Server.MemoryBytes)/(heldSeconds*bytesPerSecond+128<<10))
	if s.Server.NetBitsPerSecond > 0 {
		viewers = min(viewers, float64(s.Server.NetBitsPerSecond)/8/bytesPerSecond)
	}
	return viewers
}
