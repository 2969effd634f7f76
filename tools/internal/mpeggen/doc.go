// Package mpeggen writes playable MPEG-1 system streams of any length at a
// constant bit rate: 352x288 at 25 frames a second, showing a clock and a moving
// square on colours chosen by a seed, with silent layer II audio.
//
// Invariants:
//   - The output depends on the Options alone, and has exactly SizeBytes bytes.
//   - Each group of pictures begins with a sequence header, at the very byte
//     that the bit rate gives for its time.
//   - Every frame has arrived, by the system clock, before it is decoded.
//   - Every picture carries filler, as user data, that differs by seed and by
//     position. A misplaced block therefore never compares equal.
//   - Memory depends on the bit rate, and not on the duration.
package mpeggen
