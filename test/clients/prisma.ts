import { PrismaPg } from '@prisma/adapter-pg';
import { PrismaClient } from '@prisma/client';
import { onTestFinished } from 'vitest';

/** A client of schema.prisma, which `npm run clients:setup` generates. Closed when the test ends. */
export function prismaAt(connectionString: string) {
  const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString, max: 1 }) });
  onTestFinished(() => prisma.$disconnect());
  return prisma;
}
