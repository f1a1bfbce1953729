package io.clusterlimiter.redis;

import io.lettuce.core.ClientOptions;
import io.lettuce.core.MaintNotificationsConfig;
import io.lettuce.core.RedisClient;
import io.lettuce.core.RedisCredentials;
import io.lettuce.core.RedisURI;
import io.lettuce.core.StaticCredentialsProvider;
import io.lettuce.core.TimeoutOptions;
import io.lettuce.core.codec.StringCodec;
import io.lettuce.core.event.DefaultEventPublisherOptions;
import io.lettuce.core.metrics.CommandLatencyRecorder;
import io.lettuce.core.output.CommandOutput;
import io.lettuce.core.protocol.CommandHandler;
import io.lettuce.core.protocol.CommandType;
import io.lettuce.core.protocol.RedisCommand;
import io.lettuce.core.pubsub.PubSubCommandHandler;
import io.lettuce.core.pubsub.PubSubEndpoint;
import io.lettuce.core.pubsub.StatefulRedisPubSubConnection;
import io.lettuce.core.resource.ClientResources;
import io.lettuce.core.resource.NettyCustomizer;
import io.netty.bootstrap.Bootstrap;
import io.netty.channel.Channel;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelInboundHandlerAdapter;
import io.netty.channel.ChannelPipeline;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/** Opens sockets on a Lettuce client of our own, which never reconnects, replays or buffers. */
final class Dialer {
  private final IoThread io;
  private final ClientResources resources;
  private final RedisClient client;

  Dialer(Deployment deployment, IoThread io) {
    this.io = io;
    ClientResources theirs = deployment.resources();
    ClientResources.Builder ours =
        ClientResources.builder()
            .eventLoopGroupProvider(io.provider())
            .eventExecutorGroup(io.loop())
            .timer(io)
            .commandLatencyRecorder(CommandLatencyRecorder.disabled())
            .commandLatencyPublisherOptions(DefaultEventPublisherOptions.disabled())
            .nettyCustomizer(new Customizer(theirs == null ? null : theirs.nettyCustomizer()));
    if (theirs != null) {
      ours.socketAddressResolver(theirs.socketAddressResolver())
          .addressResolverGroup(theirs.addressResolverGroup());
    }
    resources = ours.build();
    client = RedisClient.create(resources);
    client.setOptions(
        withoutMaintenanceNotices(ClientOptions.builder())
            .autoReconnect(false)
            .disconnectedBehavior(ClientOptions.DisconnectedBehavior.REJECT_COMMANDS)
            .timeoutOptions(TimeoutOptions.create())
            .protocolVersion(deployment.options().getConfiguredProtocolVersion())
            .socketOptions(deployment.options().getSocketOptions())
            .sslOptions(deployment.options().getSslOptions())
            .build());
  }

  /** Only Lettuce's own reconnection acts on them, and an ACL would log the request for them. */
  private static ClientOptions.Builder withoutMaintenanceNotices(ClientOptions.Builder options) {
    try {
      return options.maintNotificationsConfig(MaintNotificationsConfig.disabled());
    } catch (LinkageError beforeLettuce7) {
      return options;
    }
  }

  /**
   * Connects and logs in, or gives up after {@code patience}. Completes on the I/O thread.
   *
   * <p>The credentials are fetched here because Lettuce would go on from a provider's answer in the
   * common pool, which the application may have filled.
   */
  @SuppressWarnings("deprecation") // Lettuce 6.6 lacks the replacement.
  CompletableFuture<StatefulRedisPubSubConnection<String, String>> dial(
      RedisURI uri, Duration patience) {
    return CompletableFuture.completedFuture(uri)
        .thenCompose(source -> source.getCredentialsProvider().resolveCredentials().toFuture())
        .thenComposeAsync(
            login -> client.connectPubSubAsync(StringCodec.UTF8, copy(uri, login, patience)),
            io.loop())
        .whenCompleteAsync((socket, failure) -> {}, io.loop());
  }

  @SuppressWarnings("deprecation") // Lettuce 6.6 lacks the replacement.
  private static RedisURI copy(RedisURI uri, RedisCredentials login, Duration patience) {
    return RedisURI.builder(uri)
        .withAuthentication(new StaticCredentialsProvider(login))
        .withTimeout(patience)
        // Empty, so that no CLIENT SETINFO is sent for an ACL to refuse and log.
        .withLibraryName("")
        .withLibraryVersion("")
        .build();
  }

  /**
   * The client is not shut down: it would close sockets that their owners also close, and log that.
   * It holds nothing else, and the I/O thread's end closes any socket still in its handshake.
   */
  @SuppressWarnings("FutureReturnValueIgnored") // They own no thread, so there is nothing to await.
  void close() {
    resources.shutdown();
  }

  /** Fits our handlers, and then applies the user's customizer. */
  private final class Customizer implements NettyCustomizer {
    private final @Nullable NettyCustomizer theirs;

    Customizer(@Nullable NettyCustomizer theirs) {
      this.theirs = theirs;
    }

    @Override
    public void afterBootstrapInitialized(Bootstrap bootstrap) {
      if (theirs != null) {
        theirs.afterBootstrapInitialized(bootstrap);
      }
    }

    @Override
    public void afterChannelInitialized(Channel channel) {
      ChannelPipeline pipeline = channel.pipeline();
      CommandHandler stock = pipeline.get(CommandHandler.class);
      @SuppressWarnings("unchecked") // Every socket of this client is opened by dial().
      var endpoint = (PubSubEndpoint<String, String>) stock.getEndpoint();
      pipeline.replace(stock, "commands", new Commands(client.getOptions(), resources, endpoint));
      pipeline.addBefore("commands", null, new CloseOnError());
      if (theirs != null) {
        theirs.afterChannelInitialized(channel);
      }
    }
  }

  /**
   * The stock handler records each reply to see if it is a RESP2 message. That costs a copy, and it
   * swallows a real reply that starts with the word "message", so that later replies go to the
   * wrong calls. Of our commands only PING is ever sent where such a message can arrive.
   */
  private static final class Commands extends PubSubCommandHandler<String, String> {
    Commands(
        ClientOptions options, ClientResources resources, PubSubEndpoint<String, String> endpoint) {
      super(options, resources, StringCodec.UTF8, endpoint);
    }

    @Override
    protected CommandOutput<?, ?, ?> getCommandOutput(RedisCommand<?, ?, ?> command) {
      return command.getOutput() instanceof ReplyOutput && command.getType() != CommandType.PING
          ? command.getOutput()
          : super.getCommandOutput(command);
    }
  }

  /** Keeps Lettuce from logging each broken socket. */
  private static final class CloseOnError extends ChannelInboundHandlerAdapter {
    @Override
    @SuppressWarnings("FutureReturnValueIgnored") // The loss is reported when it has closed.
    public void exceptionCaught(ChannelHandlerContext context, Throwable cause) {
      context.close();
    }
  }
}
