import { Controller, Get } from '@nestjs/common';
import { Deadline } from 'nestjs-circuit-breaker';
import { DeliveryService, type Slot } from './delivery.service.js';

@Controller('delivery')
export class DeliveryController {
  constructor(private readonly delivery: DeliveryService) {}

  /** Each courier has its own timeout, but the customer waits for all of them. */
  @Get()
  @Deadline('1500ms', { cancelOnDisconnect: true })
  findSlot(): Promise<Slot> {
    return this.delivery.findSlot();
  }
}
