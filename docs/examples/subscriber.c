/* Prints each frame's particles and triggers. Needs libzmq and msgpack-c.
 *
 *     cc subscriber.c -o subscriber $(pkg-config --cflags --libs libzmq msgpack)
 *     ./subscriber [ENDPOINT]
 *
 * From version 6, msgpack-c's pkg-config name is msgpack-c.
 */

#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#include <msgpack.h>
#include <zmq.h>

enum { GO_ON = -1, SILENCE_MS = 2000 };

static bool is_text(msgpack_object object, const char *text) {
    return object.type == MSGPACK_OBJECT_STR && object.via.str.size == strlen(text) &&
           memcmp(object.via.str.ptr, text, object.via.str.size) == 0;
}

/* The value under a key. If it is absent or of another type: nil, which reads as 0, false or empty. */
static msgpack_object field(msgpack_object map, const char *key, msgpack_object_type type) {
    for (uint32_t i = 0; map.type == MSGPACK_OBJECT_MAP && i < map.via.map.size; i++) {
        msgpack_object_kv pair = map.via.map.ptr[i];
        if (is_text(pair.key, key) && pair.val.type == type) return pair.val;
    }
    msgpack_object nil;
    memset(&nil, 0, sizeof nil);
    return nil;
}

static void show(msgpack_object frame) {
    msgpack_object_array depths = field(frame, "z_um", MSGPACK_OBJECT_ARRAY).via.array;
    uint64_t number = field(frame, "frame", MSGPACK_OBJECT_POSITIVE_INTEGER).via.u64;
    printf("frame %" PRIu64 ": %" PRIu32 " particles", number, depths.size);

    double sum = 0;
    for (uint32_t i = 0; i < depths.size; i++) sum += depths.ptr[i].via.f64;
    if (depths.size) printf(", mean depth %.1f um", sum / depths.size);

    msgpack_object_map triggers = field(frame, "triggers", MSGPACK_OBJECT_MAP).via.map;
    for (uint32_t i = 0; i < triggers.size; i++) {
        if (triggers.ptr[i].key.type != MSGPACK_OBJECT_STR) continue;
        msgpack_object_str name = triggers.ptr[i].key.via.str;
        bool active = field(triggers.ptr[i].val, "active", MSGPACK_OBJECT_BOOLEAN).via.boolean;
        printf(", %.*s %s", (int)name.size, name.ptr, active ? "active" : "inactive");
    }
    putchar('\n');
    fflush(stdout);
}

/* Returns GO_ON, or the program's exit code. */
static int handle(const char *topic, msgpack_object message) {
    if (field(message, "v", MSGPACK_OBJECT_POSITIVE_INTEGER).via.u64 != 1) {
        fputs("unknown message version\n", stderr);
        return 1;
    }
    if (strcmp(topic, "particles") == 0) {
        show(message);
        return GO_ON;
    }
    msgpack_object state = field(message, "state", MSGPACK_OBJECT_STR);
    return is_text(state, "stopped") ? 0 : is_text(state, "failed") ? 1 : GO_ON;
}

static int receive(void *socket) {
    char topic[32] = {0};
    if (zmq_recv(socket, topic, sizeof topic - 1, 0) < 0) {
        bool silent = zmq_errno() == EAGAIN;
        fprintf(stderr, "%s\n", silent ? "the service is silent" : zmq_strerror(zmq_errno()));
        return silent ? GO_ON : 1;
    }
    zmq_msg_t payload;
    msgpack_unpacked message;
    zmq_msg_init(&payload);
    msgpack_unpacked_init(&message);
    int outcome = 1;
    if (zmq_msg_recv(&payload, socket, 0) >= 0 &&
        msgpack_unpack_next(&message, zmq_msg_data(&payload), zmq_msg_size(&payload), NULL) ==
            MSGPACK_UNPACK_SUCCESS) {
        outcome = handle(topic, message.data);
    } else {
        fputs("unreadable message\n", stderr);
    }
    msgpack_unpacked_destroy(&message);
    zmq_msg_close(&payload); /* only now: the unpacked strings point into it */
    return outcome;
}

int main(int argc, char **argv) {
    const char *endpoint = argc > 1 ? argv[1] : "tcp://127.0.0.1:5556";
    void *context = zmq_ctx_new();
    void *socket = zmq_socket(context, ZMQ_SUB);
    int silence_ms = SILENCE_MS;
    zmq_setsockopt(socket, ZMQ_RCVTIMEO, &silence_ms, sizeof silence_ms);
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "particles", strlen("particles"));
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "status", strlen("status"));

    int outcome = GO_ON;
    if (zmq_connect(socket, endpoint) != 0) {
        fprintf(stderr, "%s: %s\n", endpoint, zmq_strerror(zmq_errno()));
        outcome = 2;
    }
    while (outcome == GO_ON) outcome = receive(socket);

    zmq_close(socket);
    zmq_ctx_term(context);
    return outcome;
}
