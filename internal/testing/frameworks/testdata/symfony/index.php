<?php

// A Symfony application of the HttpKernel component alone, wired as FrameworkBundle wires it
// for "esi: true" and "fragments: true". Its controllers are the functions at the end.

use Symfony\Component\EventDispatcher\EventDispatcher;
use Symfony\Component\HttpFoundation\{Request, RequestStack, Response};
use Symfony\Component\HttpFoundation\Session\Session;
use Symfony\Component\HttpKernel\Controller\{ControllerReference, ControllerResolver};
use Symfony\Component\HttpKernel\Event\{ControllerEvent, ExceptionEvent, RequestEvent};
use Symfony\Component\HttpKernel\EventListener\{FragmentListener, ResponseListener, SurrogateListener};
use Symfony\Component\HttpKernel\Exception\{HttpExceptionInterface, NotFoundHttpException};
use Symfony\Component\HttpKernel\Fragment\{EsiFragmentRenderer, FragmentHandler, InlineFragmentRenderer};
use Symfony\Component\HttpKernel\HttpCache\Esi;
use Symfony\Component\HttpKernel\{HttpKernel, KernelEvents, UriSigner};

require 'Symfony/Component/HttpKernel/autoload.php';

const ROUTES = [
    '/article' => 'article', '/contact' => 'contact', '/login' => 'login',
    '/ignoring' => 'ignoring', '/falling-back' => 'fallingBack', '/insisting' => 'insisting',
];

$events = new EventDispatcher();
$requests = new RequestStack();
$kernel = new HttpKernel($events, new ControllerResolver(), $requests);
$esi = new Esi();
$signer = new UriSigner('the secret of a test');
$inline = new InlineFragmentRenderer($kernel, $events);
$fragments = new FragmentHandler($requests, [$inline, new EsiFragmentRenderer($esi, $inline, $signer)]);

$events->addSubscriber(new FragmentListener($signer));
$events->addSubscriber(new SurrogateListener($esi));
$events->addSubscriber(new ResponseListener('UTF-8'));
$events->addListener(KernelEvents::REQUEST, function (RequestEvent $event) {
    $request = $event->getRequest();
    if (!$request->attributes->has('_controller')) {
        $request->attributes->set('_controller', ROUTES[$request->getPathInfo()] ?? throw new NotFoundHttpException());
    }
});
$events->addListener(KernelEvents::CONTROLLER, function (ControllerEvent $event) {
    if ($event->getRequest()->headers->get('Via')) {
        file_put_contents(getenv('RENDER_LOG'), "<{$event->getController()}>\n", FILE_APPEND | LOCK_EX);
    }
});
$events->addListener(KernelEvents::EXCEPTION, function (ExceptionEvent $event) {
    $failure = $event->getThrowable();
    $status = $failure instanceof HttpExceptionInterface ? $failure->getStatusCode() : 500;
    $event->setResponse(new Response($failure->getMessage(), $status));
});

Request::setTrustedProxies(['127.0.0.1'], Request::HEADER_X_FORWARDED_FOR | Request::HEADER_X_FORWARDED_PROTO | Request::HEADER_X_FORWARDED_PORT);
$request = Request::createFromGlobals();
$request->setSession(new Session());
$kernel->handle($request)->send();

// renderEsi is Twig's render_esi(controller(...)).
function renderEsi(string $controller, array $arguments = [], array $options = []): string
{
    return $GLOBALS['fragments']->render(new ControllerReference($controller, $arguments), 'esi', $options + ['ignore_errors' => false]);
}

function shared(string $html, array $headers = []): Response
{
    return (new Response($html, 200, $headers))->setSharedMaxAge(600);
}

function article(): Response
{
    return shared('<h1>Article</h1>'.renderEsi('menu', ['title' => 'Café & more']).renderEsi('greeting'));
}

function contact(): Response
{
    return shared('<h1>Contact</h1>'.renderEsi('menu', ['title' => 'Café & more']));
}

function menu(string $title): Response
{
    return shared('<nav>'.htmlspecialchars($title).': '.renderEsi('teaser', ['text' => 'a&b=c d+%']).'</nav>');
}

function teaser(string $text): Response
{
    return shared('<b>'.htmlspecialchars($text).'</b>', ['X-Cache-Tags' => 'teaser']);
}

function greeting(Request $request): Response
{
    $user = $request->hasPreviousSession() ? $request->getSession()->get('user') : 'guest';

    // What SessionListener makes of a response that has used the session.
    return new Response('<p>Hello, '.htmlspecialchars($user).'</p>', 200, ['Cache-Control' => 'max-age=0, must-revalidate, private']);
}

function login(Request $request): Response
{
    $request->getSession()->set('user', $request->query->get('user'));
    $request->getSession()->save();

    return new Response(renderEsi('greeting'));
}

function broken(): Response
{
    throw new RuntimeException('the fragment is broken');
}

function ignoring(): Response
{
    return shared('['.renderEsi('broken', [], ['ignore_errors' => true]).']');
}

function fallingBack(): Response
{
    return shared('['.renderEsi('broken', [], ['alt' => new ControllerReference('teaser', ['text' => 'instead'])]).']');
}

function insisting(): Response
{
    return shared('['.renderEsi('broken').']');
}
