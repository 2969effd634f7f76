package rtsp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"

	"github.com/bluenviron/gortsplib/v5"

	"github.com/spindle-vod/spindle/server/internal/access"
	"github.com/spindle-vod/spindle/server/internal/engine"
)

// Serve answers RTSP on a TCP listener until the engine is closed, and then
// returns engine.ErrClosed. By then the listener and every session are closed.
func Serve(e *engine.Engine, guard *access.Guard, listener net.Listener, timeouts Timeouts, logger *slog.Logger) error {
	defer listener.Close()
	address, ok := listener.Addr().(*net.TCPAddr)
	if !ok {
		return fmt.Errorf("RTSP needs a TCP listener, not %s", listener.Addr().Network())
	}
	ports, err := listenUDP(address)
	if err != nil {
		return fmt.Errorf("UDP ports for RTSP: %w", err)
	}
	defer ports.close()

	h := &handler{engine: e, guard: guard, ports: ports, logger: logger}
	h.server = &gortsplib.Server{
		Handler:        h,
		RTSPAddress:    address.String(),
		UDPRTPAddress:  ports.rtp.LocalAddr().String(),
		UDPRTCPAddress: ports.rtcp.LocalAddr().String(),
		Listen:         func(string, string) (net.Listener, error) { return linkListener{listener, timeouts}, nil },
		ListenPacket:   ports.byAddress,
		IdleTimeout:    timeouts.Paused, // a link is stricter
		WriteTimeout:   timeouts.idleLimit(),
		WriteQueueSize: 1, // sessions do their own writing
	}
	if err := h.server.Start(); err != nil {
		return err
	}
	defer context.AfterFunc(e.Life(), h.server.Close)()
	if err = h.server.Wait(); e.Life().Err() != nil {
		return engine.ErrClosed
	}
	return err
}

// udpPorts are an even port and the next, which all sessions share.
type udpPorts struct{ rtp, rtcp *net.UDPConn }

// listenUDP takes any free port, and then tries for its neighbour.
func listenUDP(beside *net.TCPAddr) (udpPorts, error) {
	const attempts = 100
	listen := func(port int) (*net.UDPConn, error) {
		return net.ListenUDP("udp", &net.UDPAddr{IP: beside.IP, Zone: beside.Zone, Port: port})
	}
	for range attempts {
		first, err := listen(0)
		if err != nil {
			return udpPorts{}, err
		}
		port := first.LocalAddr().(*net.UDPAddr).Port
		switch second, err := listen(port ^ 1); {
		case err != nil:
			first.Close()
		case port%2 == 0:
			return udpPorts{rtp: first, rtcp: second}, nil
		default:
			return udpPorts{rtp: second, rtcp: first}, nil
		}
	}
	return udpPorts{}, errors.New("no two neighbouring ports are free")
}

func (p udpPorts) byAddress(_, address string) (net.PacketConn, error) {
	if address == p.rtp.LocalAddr().String() {
		return p.rtp, nil
	}
	return p.rtcp, nil
}

func (p udpPorts) close() {
	p.rtp.Close()
	p.rtcp.Close()
}
