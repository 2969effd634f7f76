package server

// scrubStatus is what the scrub has done since the server started.
type scrubStatus struct {
	// Repaired counts copies of titles.
	CheckedBytes, Passes, Repaired int64
	// Damaged names, in order, the titles with damage that is not repaired.
	Damaged []string
}

func (s *Server) scrubStatus() scrubStatus { return scrubStatus{} }
