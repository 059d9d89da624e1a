//go:build cgo && !nolibzmq && unix

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "transfer.h"

// titanic_receive takes waiting frames until it reaches one of its limits, which
// can be inside a message. The caller releases them.
received titanic_receive(void *socket, frame *frames, int max_frames, int max_messages, size_t max_bytes, int identify) {
	received got = {0, 0};
	size_t bytes = 0;
	while (got.frames < max_frames && max_messages > 0 && bytes < max_bytes) {
		frame *f = &frames[got.frames];
		zmq_msg_init(&f->msg);
		if (zmq_msg_recv(&f->msg, socket, ZMQ_DONTWAIT) < 0) {
			int error = zmq_errno();
			zmq_msg_close(&f->msg);
			if (error == EINTR) {
				continue;
			}
			got.error = error;
			break;
		}
		f->data = zmq_msg_data(&f->msg);
		f->size = zmq_msg_size(&f->msg);
		f->more = zmq_msg_more(&f->msg);
		if (identify && !f->more) {
			f->user = zmq_msg_gets(&f->msg, "User-Id");
			f->fd = zmq_msg_get(&f->msg, ZMQ_SRCFD);
		}
		max_messages -= !f->more;
		bytes += f->size;
		got.frames++;
	}
	return got;
}

const char *titanic_address(frame *f) { return zmq_msg_gets(&f->msg, "Peer-Address"); }

void titanic_release(frame *frames, int count) {
	for (int i = 0; i < count; i++) {
		zmq_msg_close(&frames[i].msg);
	}
}

// titanic_send queues frames that lie end to end, and returns 0 or an errno.
// Unless more is set, the last one ends the message.
int titanic_send(void *socket, const char *bytes, const size_t *sizes, int count, int more) {
	for (int i = 0; i < count; bytes += sizes[i++]) {
		int flags = ZMQ_DONTWAIT | (more || i < count - 1 ? ZMQ_SNDMORE : 0);
		while (zmq_send(socket, bytes, sizes[i], flags) < 0) {
			if (zmq_errno() != EINTR) {
				return zmq_errno();
			}
		}
	}
	return 0;
}

static void *allocate(size_t size) {
	void *p = malloc(size + 1);
	if (p == NULL) {
		abort(); // as Go and libzmq do
	}
	return p;
}

tally *titanic_tally_new(void) {
	tally *t = allocate(sizeof(tally));
	t->references = 1;
	t->bytes = t->left = 0;
	return t;
}

long titanic_tally_count(tally *t) { return __atomic_load_n(&t->references, __ATOMIC_SEQ_CST) - 1; }

long titanic_tally_bytes(tally *t) { return __atomic_load_n(&t->bytes, __ATOMIC_SEQ_CST); }

long titanic_tally_left(tally *t) { return __atomic_load_n(&t->left, __ATOMIC_SEQ_CST); }

void titanic_tally_drop(tally *t) {
	if (__atomic_sub_fetch(&t->references, 1, __ATOMIC_SEQ_CST) == 0) {
		free(t);
	}
}

// A tallied frame is what libzmq holds for titanic_send_tallied.
typedef struct {
	tally *tally;
	long message_bytes;
	char data[];
} tallied;

// sent runs on libzmq's thread, also for a frame that it throws away.
static void sent(void *data, void *hint) {
	(void)data;
	tallied *f = hint;
	__atomic_sub_fetch(&f->tally->bytes, f->message_bytes, __ATOMIC_SEQ_CST);
	__atomic_add_fetch(&f->tally->left, 1, __ATOMIC_SEQ_CST);
	titanic_tally_drop(f->tally);
	free(f);
}

// titanic_send_tallied queues a message's last frame, and returns 0 or an errno.
int titanic_send_tallied(void *socket, const char *bytes, size_t size, tally *t, long message_bytes) {
	zmq_msg_t msg;
	tallied *f = allocate(sizeof(tallied) + size);
	f->tally = t;
	f->message_bytes = message_bytes;
	if (size > 0) {
		memcpy(f->data, bytes, size);
	}
	if (zmq_msg_init_data(&msg, f->data, size, sent, f) < 0) {
		abort(); // it fails only for lack of memory
	}
	__atomic_add_fetch(&t->references, 1, __ATOMIC_SEQ_CST);
	__atomic_add_fetch(&t->bytes, message_bytes, __ATOMIC_SEQ_CST);
	while (zmq_msg_send(&msg, socket, ZMQ_DONTWAIT) < 0) {
		int error = zmq_errno();
		if (error != EINTR) {
			zmq_msg_close(&msg);
			return error;
		}
	}
	return 0;
}
