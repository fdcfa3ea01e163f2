package grpc_test

import (
	"errors"
	"io"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

// textCodec sends a *string as its bytes, so that no code has to be generated.
type textCodec struct{}

func (textCodec) Name() string { return "text" }

func (textCodec) Marshal(message any) ([]byte, error) { return []byte(*message.(*string)), nil }

func (textCodec) Unmarshal(data []byte, message any) error {
	*message.(*string) = string(data)
	return nil
}

// service answers every method. A call to Wait tells the test how far it has got.
type service struct {
	waiting chan bool // whether the call has a deadline
	ended   chan struct{}
}

func newService() *service { return &service{make(chan bool, 1), make(chan struct{}, 1)} }

const refusal = "100% nicht möglich"

func (s *service) handle(_ any, stream grpc.ServerStream) error {
	ctx := stream.Context()
	method, _ := grpc.MethodFromServerStream(stream)
	sent, _ := metadata.FromIncomingContext(ctx)
	stream.SetTrailer(metadata.MD{"late": sent["note"], "late-bin": sent["note-bin"]})
	switch method {
	case "/test/Refuse":
		return status.Error(codes.PermissionDenied, refusal)
	case "/test/Wait":
		_, hasDeadline := ctx.Deadline()
		s.waiting <- hasDeadline
		<-ctx.Done()
		s.ended <- struct{}{}
		return status.FromContextError(ctx.Err()).Err()
	}
	_ = stream.SetHeader(metadata.MD{"early": sent["note"]})
	var all string
	for {
		var message string
		err := stream.RecvMsg(&message)
		switch {
		case errors.Is(err, io.EOF) && method == "/test/Join":
			return stream.SendMsg(&all)
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case message == "fail":
			return status.Error(codes.Aborted, refusal)
		case message == "stop":
			return nil
		case method == "/test/Join":
			all += message
		default: // each word is a message of its own
			for word := range strings.FieldsSeq(message) {
				if err := stream.SendMsg(&word); err != nil {
					return err
				}
			}
		}
	}
}
