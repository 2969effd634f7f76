// Package virtual drives the engine's core with a virtual clock, emulated disks
// and players that keep their own time. A seed replays a run.
//
// Players judge the core from outside: each knows when every byte of its title
// plays, starts on the first byte that it gets, and counts its own stalls.
package virtual
