//go:build !natsserver

package brokertest

import (
	"errors"
	"os"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

func launch(configFile string) (addr string, stop func(os.Signal), err error) {
	opts, err := server.ProcessConfigFile(configFile)
	if err != nil {
		return "", nil, err
	}
	opts.NoLog, opts.NoSigs = true, true
	s, err := server.NewServer(opts)
	if err != nil {
		return "", nil, err
	}
	stop = func(os.Signal) {
		s.Shutdown()
		s.WaitForShutdown()
	}
	s.Start()
	if !s.ReadyForConnections(time.Minute) {
		stop(os.Kill)
		return "", nil, errors.New("it has not started")
	}
	return s.Addr().String(), stop, nil
}
