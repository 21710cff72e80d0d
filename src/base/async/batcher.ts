/** Gathers the messages of one turn of the event loop, since each send wakes the other process. */
export class Mailbag<Message> {
  private readonly messages: Message[] = [];

  constructor(private readonly send: (messages: Message[]) => void) {}

  add(message: Message): void {
    if (this.messages.push(message) === 1) setImmediate(() => this.flush());
  }

  flush(): void {
    if (this.messages.length > 0) this.send(this.messages.splice(0));
  }
}
