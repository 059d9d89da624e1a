#include <zmq.h>

// A frame is one part of a message, which Go can read without calling libzmq.
typedef struct {
	zmq_msg_t msg;
	void *data;
	size_t size;
	int more;
} frame;

// The outcome of zsock_receive.
typedef struct {
	int frames;
	int error; // EAGAIN when nothing more is waiting
} received;

received zsock_receive(void *socket, frame *frames, int max_frames, int max_messages, size_t max_bytes);
void zsock_release(frame *frames, int count);
int zsock_send(void *socket, const char *bytes, const size_t *sizes, int count, int more);
