/* The data stream: buffers wait empty, are filled oldest first, and wait to be fetched.
 *
 * There is no thread. Each call first makes the frames that have fallen due since the last one, which a
 * consumer on one thread cannot tell from a camera that runs by itself.
 */
#include <string.h>
#include <unistd.h>

#include "camera.h"

#define MAX_BUFFERS 1024
#define NEW_BUFFER_EVENT 1

typedef struct {
    enum { UNUSED, WITH_HOST, EMPTY, FILLED } state;
    uint64_t turn; /* its place in the queue */
    uint8_t *memory;
    size_t size;
    void *user;
    Exposure exposure;
} Buffer;

static char stream[] = "stream", event[] = "event";
static Buffer buffers[MAX_BUFFERS];
static size_t announced;
static uint64_t turns;
static bool grabbing;

static void move(Buffer *buffer, int state) { buffer->state = state, buffer->turn = turns++; }

static Buffer *oldest(unsigned state) {
    Buffer *found = NULL;
    for (Buffer *b = buffers; b < buffers + announced; b++)
        if (b->state == state && (!found || b->turn < found->turn)) found = b;
    return found;
}

static size_t count(unsigned state) {
    size_t n = 0;
    for (size_t k = 0; k < announced; k++) n += buffers[k].state == state;
    return n;
}

static void catch_up(void) {
    reread_faults();
    for (uint64_t now = now_ns(); grabbing && camera_due_ns() <= now;) {
        Buffer *buffer = oldest(EMPTY);
        bool room = buffer && buffer->size >= (size_t)camera_register(PAYLOAD_SIZE);
        if (camera_expose(room ? buffer->memory : NULL, room ? &buffer->exposure : NULL)) move(buffer, FILLED);
    }
}

EXPORT DevGetNumDataStreams(Handle, uint32_t *streams) { return *streams = 1, OK; }
EXPORT DevGetDataStreamID(Handle, uint32_t, char *out, size_t *size) { return answer_text(NULL, out, size, stream); }
EXPORT DevOpenDataStream(Handle, const char *, Handle *opened) { return announced = 0, *opened = stream, OK; }
EXPORT DSClose(Handle) { return grabbing = false, announced = 0, OK; }
EXPORT DSStartAcquisition(Handle, int32_t, uint64_t) { return grabbing = true, OK; }
EXPORT DSStopAcquisition(Handle, int32_t) { return grabbing = false, OK; }

EXPORT DSAnnounceBuffer(Handle, void *memory, size_t size, void *user, Handle *buffer) {
    if (announced == MAX_BUFFERS) return EXHAUSTED;
    buffers[announced] = (Buffer){.state = WITH_HOST, .memory = memory, .size = size, .user = user};
    return *buffer = &buffers[announced++], OK;
}

EXPORT DSRevokeBuffer(Handle, Buffer *buffer, void **memory, void **user) {
    if (memory) *memory = buffer->memory;
    if (user) *user = buffer->user;
    return buffer->state = UNUSED, OK;
}

EXPORT DSQueueBuffer(Handle, Buffer *buffer) {
    if (buffer->state != WITH_HOST) return BAD_HANDLE;
    catch_up();
    return move(buffer, EMPTY), OK;
}

EXPORT DSFlushQueue(Handle, int32_t how) {
    if (how != 4) return NOT_IMPLEMENTED; /* discard all */
    for (Buffer *buffer; (buffer = oldest(EMPTY)) || (buffer = oldest(FILLED));) move(buffer, WITH_HOST);
    return OK;
}

EXPORT DSGetInfo(Handle, int32_t what, ANSWER) {
    switch (what) {
    case 0: return REPLY_TEXT(stream);
    case 3: return REPLY(SIZE, size_t, announced - count(UNUSED));
    case 4: return REPLY(SIZE, size_t, count(EMPTY));
    case 5: return fault("terse") ? NOT_IMPLEMENTED : REPLY(SIZE, size_t, count(FILLED));
    case 8: return REPLY(BOOL8, bool, grabbing);
    case 9: return REPLY(BOOL8, bool, false); /* the camera, not the stream, gives the payload size */
    case 10: return REPLY_TEXT("Custom");
    case 12: case 13: return REPLY(SIZE, size_t, 1); /* fewest buffers, alignment */
    default: return NOT_IMPLEMENTED;
    }
}

EXPORT DSGetBufferInfo(Handle, Buffer *buffer, int32_t what, ANSWER) {
    const Exposure *exposure = &buffer->exposure;
    switch (what) {
    case 0: return REPLY(POINTER, void *, buffer->memory);
    case 1: return REPLY(SIZE, size_t, buffer->size);
    case 2: return REPLY(POINTER, void *, buffer->user);
    case 7: return REPLY(BOOL8, bool, exposure->incomplete);
    }
    if (fault("terse")) return NOT_IMPLEMENTED;
    int64_t ticks_per_s = fault("ticks_per_s");
    switch (what) {
    case 3: return REPLY(UINT64, uint64_t, exposure->time_ns / (ticks_per_s > 0 ? 1000000000 / ticks_per_s : 8));
    case 9: return REPLY(SIZE, size_t, exposure->filled);
    case 10: return REPLY(SIZE, size_t, camera_register(WIDTH));
    case 11: return REPLY(SIZE, size_t, camera_register(HEIGHT) + fault("extra_height"));
    case 14: return REPLY(SIZE, size_t, fault("padding"));
    case 16: return REPLY(UINT64, uint64_t, exposure->id);
    case 18: return REPLY(SIZE, size_t, fault("image_offset"));
    case 19: return REPLY(SIZE, size_t, fault("payload_type") ? fault("payload_type") : !fault("payload_unknown"));
    case 20: return REPLY(UINT64, uint64_t, fault("buffer_format") ? fault("buffer_format") : camera_register(PIXEL_FORMAT));
    case 28: return ticks_per_s ? NOT_AVAILABLE : REPLY(UINT64, uint64_t, exposure->time_ns);
    default: return NOT_AVAILABLE;
    }
}

EXPORT GCRegisterEvent(Handle module, int32_t kind, Handle *registered) {
    return module == stream && kind == NEW_BUFFER_EVENT ? *registered = event, OK : NOT_IMPLEMENTED;
}

EXPORT GCUnregisterEvent(Handle, int32_t) { return OK; }
EXPORT EventKill(Handle) { return OK; }

EXPORT EventFlush(Handle) {
    for (Buffer *buffer; (buffer = oldest(FILLED));) move(buffer, WITH_HOST);
    return OK;
}

EXPORT EventGetInfo(Handle, int32_t what, ANSWER) {
    switch (what) {
    case 0: return REPLY(INT32, int32_t, NEW_BUFFER_EVENT);
    case 1: return REPLY(SIZE, size_t, count(FILLED));
    case 3: case 4: return REPLY(SIZE, size_t, 2 * sizeof(void *)); /* size of its data */
    default: return NOT_IMPLEMENTED;
    }
}

EXPORT EventGetData(Handle, void *out, size_t *size, uint64_t timeout_ms) {
    for (uint64_t began = now_ns();;) {
        catch_up();
        Buffer *buffer = oldest(FILLED);
        if (buffer) {
            move(buffer, WITH_HOST);
            return answer(NULL, out, size, 0, (void *[]){buffer, buffer->user}, 2 * sizeof(void *));
        }
        uint64_t now = now_ns(), due = camera_due_ns(), nap_ns = timeout_ms < 5 ? 1000000 : 5000000;
        if ((now - began) / 1000000 >= timeout_ms) return TIMEOUT;
        if (due > now) usleep((due - now < nap_ns ? due - now : nap_ns) / 1000);
    }
}
