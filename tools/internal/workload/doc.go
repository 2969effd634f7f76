// Package workload says who asks for which title, when, and what they do while they watch.
// The visits come from a statistical Spec or from a recorded Trace, and drive real and
// simulated servers alike.
//
// # Invariants
//
//   - Visits come in time order, and depend only on the Spec or Trace and the titles.
//   - A visit's last step, and no other, is Leave. No step plays past the title's end.
//   - A title's popularity says nothing of its place in the slice, and so of its place on disk.
//   - A trace that could be read in two ways is refused, with the line and the cause.
package workload
