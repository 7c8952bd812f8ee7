// The benchmark's echo server on ACE's epoll reactor. Its argument is ADDRESS:PORT.
#include <ace/ACE.h>
#include <ace/Dev_Poll_Reactor.h>
#include <ace/Reactor.h>
#include <ace/SOCK_Acceptor.h>
#include <netinet/tcp.h>
#include <signal.h>

#include <array>

namespace {

class Connection final : public ACE_Event_Handler {
 public:
  ACE_SOCK_Stream stream;

  ACE_HANDLE get_handle() const override { return stream.get_handle(); }

  int handle_input(ACE_HANDLE) override {
    const ssize_t received = stream.recv(buffer_.data(), buffer_.size());
    if (received <= 0) return -1;
    return stream.send_n(buffer_.data(), received) < received ? -1 : 0;
  }

  int handle_close(ACE_HANDLE, ACE_Reactor_Mask) override {
    stream.close();
    delete this;
    return 0;
  }

 private:
  static inline std::array<char, 64 << 10> buffer_;  // one thread serves them all
};

class Listener final : public ACE_Event_Handler {
 public:
  ACE_SOCK_Acceptor socket;

  ACE_HANDLE get_handle() const override { return socket.get_handle(); }

  int handle_input(ACE_HANDLE) override {
    auto *connection = new Connection;
    if (socket.accept(connection->stream) < 0 || reactor()->register_handler(connection, READ_MASK) < 0) {
      connection->handle_close(ACE_INVALID_HANDLE, READ_MASK);
    }
    return 0;
  }
};

}  // namespace

int main(int argc, char *argv[]) {
  if (argc != 2) return 2;
  signal(SIGPIPE, SIG_IGN);
  signal(SIGUSR1, SIG_IGN);  // asks the Go servers to collect garbage

  ACE_Reactor reactor(new ACE_Dev_Poll_Reactor(ACE::max_handles(), true, nullptr, nullptr, 0, nullptr, 0), true);
  Listener listener;
  int on = 1;  // accepted sockets inherit it
  const bool ready = listener.socket.open(ACE_INET_Addr(argv[1], AF_INET), 1, PF_INET, SOMAXCONN) == 0 &&
                     listener.socket.set_option(IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0 &&
                     reactor.register_handler(&listener, ACE_Event_Handler::ACCEPT_MASK) == 0;
  return ready ? reactor.run_reactor_event_loop() : 1;
}
