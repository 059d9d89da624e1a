#include <zmq.h>

// A frame is one part of a message, which Go can read without calling libzmq.
typedef struct {
	zmq_msg_t msg;
	void *data;
	size_t size;
	int more;
	// These are set in the last frame of a message, if they were asked for.
	const char *user; // what ZAP called the sender
	int fd;           // of its connection, or -1
} frame;

// The outcome of titanic_receive.
typedef struct {
	int frames;
	int error; // EAGAIN when nothing more is waiting
} received;

received titanic_receive(void *socket, frame *frames, int max_frames, int max_messages, size_t max_bytes, int identify);
const char *titanic_address(frame *f);
void titanic_release(frame *frames, int count);
int titanic_send(void *socket, const char *bytes, const size_t *sizes, int count, int more);

// A tally counts the frames sent with it that libzmq still holds.
typedef struct {
	long references; // one more than that, until it is dropped
	long bytes;      // of the messages that those frames end
	long left;       // frames that it no longer holds
} tally;

tally *titanic_tally_new(void);
long titanic_tally_count(tally *t);
long titanic_tally_bytes(tally *t);
long titanic_tally_left(tally *t);
void titanic_tally_drop(tally *t);
int titanic_send_tallied(void *socket, const char *bytes, size_t size, tally *t, long message_bytes);
