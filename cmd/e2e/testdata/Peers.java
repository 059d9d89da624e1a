import java.util.ArrayList;
import java.util.List;
import org.zeromq.ZMQ;

/**
 * Peers on JeroMQ, which does not use libzmq. The arguments are an endpoint on which to play a broker that answers
 * every call with its own body, and those of servers, on each of which a client runs jobs on a worker.
 */
public class Peers {
    static final ZMQ.Context context = ZMQ.context(1);

    static void send(ZMQ.Socket socket, List<String> frames) {
        for (int i = 0; i < frames.size(); i++) {
            socket.send(frames.get(i).getBytes(java.nio.charset.StandardCharsets.ISO_8859_1), i + 1 < frames.size() ? ZMQ.SNDMORE : 0);
        }
    }

    static List<String> receive(ZMQ.Socket socket) {
        List<String> frames = new ArrayList<>();
        do {
            frames.add(new String(socket.recv(0), java.nio.charset.StandardCharsets.ISO_8859_1));
        } while (socket.hasReceiveMore());
        return frames;
    }

    static void work(String endpoint) {
        ZMQ.Socket socket = context.socket(ZMQ.DEALER);
        socket.connect(endpoint);
        send(socket, List.of("", "MDPW01", "\1", "java"));
        while (true) {
            List<String> message = receive(socket);
            if (message.get(2).equals("\2")) {
                message.set(2, "\3");
            }
            send(socket, message);
        }
    }

    static void runJobs(String endpoint) {
        ZMQ.Socket socket = context.socket(ZMQ.REQ);
        socket.setIdentity("fixed".getBytes());
        socket.connect(endpoint);
        for (String body : List.of("", "x".repeat(255), "x".repeat(256), "x".repeat(1 << 20))) {
            send(socket, List.of("MDPC01", "titanic.request", "java", body, "last"));
            send(socket, List.of("MDPC01", "titanic.wait", receive(socket).get(3), "80000"));
            if (!receive(socket).equals(List.of("MDPC01", "titanic.wait", "200", body, "last"))) {
                System.out.println("wrong reply for " + body.length() + " bytes from " + endpoint);
                System.exit(1);
            }
        }
    }

    public static void main(String[] arguments) {
        ZMQ.Socket router = context.socket(ZMQ.ROUTER);
        router.bind(arguments[0]);
        for (String endpoint : List.of(arguments).subList(1, arguments.length)) {
            new Thread(() -> work(endpoint)).start();
            runJobs(endpoint);
        }
        System.out.println("the jobs are done");
        while (true) {
            send(router, receive(router));
        }
    }
}
