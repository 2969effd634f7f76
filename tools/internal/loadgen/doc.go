// Package loadgen plays a workload against a server in real time, and reports what the
// viewers saw. The same player serves for HTTP and for calls in process.
//
// # Invariants
//
//   - Every figure is the client's own. Nothing is taken on the server's word but a refusal's reason.
//   - Arrivals keep to the workload's times, however slow the server is.
//   - A run ends when its time is up, and leaves no viewer behind.
//   - A viewer is one goroutine that wakes only for bytes or for room in its buffer. Its
//     playback clock is worked out afterwards, and does not tick.
package loadgen
