// Package blockstore keeps named, immutable objects in one file or raw block
// device, and reads them around the page cache. The layout is described in
// docs/store-format.md.
//
// # Invariants
//
//   - Every read and write starts and ends on a 4 KiB boundary.
//   - Data is synced before the record that names it, and a record is synced
//     before its change is visible or acknowledged.
//   - At most one record is unsynced, so only the last one can be torn.
//   - Space is reused only when no durable record names it and no handle reads it.
//   - Room for the next checkpoint is always held back, so a full store can
//     still remove objects.
//   - A block never spans two extents, and reaches a caller only with its
//     checksum verified. ReadRaw is the one exception to the checksum.
//   - An object is written again only to restore it, with bytes that match its
//     checksums.
//   - No lock that a reader takes is held across a write, a sync or a Grow.
//   - Once the outcome of a sync or of a catalogue write is unknown, the store
//     refuses changes until it is opened again. Reads go on.
package blockstore
