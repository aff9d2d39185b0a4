import { Controller, Post } from '@nestjs/common';
import { PaymentsService, type Receipt } from './payments.service.js';

const BASKET_CENTS = 1999;

@Controller('checkout')
export class PaymentsController {
  constructor(private readonly payments: PaymentsService) {}

  @Post()
  checkout(): Promise<Receipt> {
    return this.payments.charge(BASKET_CENTS);
  }
}
