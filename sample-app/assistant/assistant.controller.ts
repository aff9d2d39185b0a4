import { Controller, type MessageEvent, Sse } from '@nestjs/common';
import { Deadline } from 'nestjs-circuit-breaker';
import { from, map, Observable } from 'rxjs';
import { AssistantService } from './assistant.service.js';

@Controller('assistant')
export class AssistantController {
  constructor(private readonly assistant: AssistantService) {}

  /** An answer may take as long as it keeps coming, and someone is reading it. */
  @Sse()
  @Deadline(false, { cancelOnDisconnect: true })
  answer(): Observable<MessageEvent> {
    return from(this.assistant.answer()).pipe(map((data) => ({ data })));
  }
}
