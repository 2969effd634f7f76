// Package access decides who may watch, says who a client is, and logs visits.
// The protocols share it, so that one signature and one count hold for all.
//
// Invariants:
//   - A signature is judged from the request alone, so a refusal tells nothing
//     of which titles there are.
//   - A forwarded address is believed only from a trusted proxy.
//   - The log is given visits and never URLs, so it cannot hold a signature.
//   - Recording a visit never waits for the log's writer.
//
// docs/access.md describes the signature and the log's lines.
package access
