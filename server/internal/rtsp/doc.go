// Package rtsp plays an engine's titles over RTSP, with pause and seek.
//
// gortsplib reads the requests, negotiates the transport and cuts frames into
// packets. It is made for live streams, so what concerns time is done here:
// ranges, pacing, pause, sender reports and how long a client may be silent.
//
// Invariants:
//   - A session belongs to the connection that set it up, and ends with it.
//   - A session is admitted at its first PLAY, and is one engine stream from then on.
//   - A signature is checked before a title is looked up, and not again once its
//     session has been set up.
//   - When the server ends a stream, its connection is closed.
//   - Each playing session has one goroutine, which writes straight to the
//     network. Nothing is queued, and a slow client holds up only itself.
//   - No packet is sent between a PAUSE or PLAY and the reply that starts play again.
//   - RTP time follows the wall clock over pauses and seeks. Each reply to PLAY
//     ties it to the title's time afresh.
//
// docs/rtsp.md describes what clients see.
package rtsp
