// Package scheduler turns a disk into rounds.
//
// A [Profile] says what a read costs, and [Calibrate] measures one. A [Queue]
// issues each round's promised reads in one sweep across the disk, knows how
// much slack is left for other work, and notices when the disk falls below its
// profile.
//
// Invariants:
//
//   - The price of a round's reads is never less than the profile says that
//     they take, wherever they lie on the disk.
//   - Reads of an earlier round go before those of a later one.
//   - No more reads are in flight than the profile's queue depth.
//
// Only Calibrate does I/O or reads a clock. A Queue takes the time as an
// argument, counted from any fixed instant, and is not safe for concurrent use.
package scheduler
