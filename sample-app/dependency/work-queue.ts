const MAX_WAITING = 400;

/** First come, first served, by a number of workers. It cannot tell that a caller has left. */
export class WorkQueue {
  private busy = 0;
  private readonly waiting: (() => void)[] = [];

  constructor(
    private readonly workMs: number,
    private workers = Infinity,
  ) {}

  get isFull(): boolean {
    return this.waiting.length >= MAX_WAITING;
  }

  add(finish: () => void): void {
    this.waiting.push(finish);
    this.startWork();
  }

  setWorkers(workers: number): void {
    this.workers = workers;
    this.startWork();
  }

  private startWork(): void {
    for (const finish of this.waiting.splice(0, this.workers - this.busy)) {
      this.busy++;
      setTimeout(() => {
        this.busy--;
        finish();
        this.startWork();
      }, this.workMs).unref();
    }
  }
}
